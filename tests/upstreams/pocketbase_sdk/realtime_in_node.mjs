// Usage: node --experimental-eventsource realtime_in_node.mjs SETTINGS_AS_JSON
// Prints a line of JSON for each thing that it asks for and awaits a line; the last is what it heard.
import { once } from 'node:events'
import * as sdk from 'pocketbase'
import { listen } from './realtime.mjs'

const ask = (what) => {
  console.log(JSON.stringify(what))
  return once(process.stdin, 'data')
}
console.log(JSON.stringify(await listen(sdk, JSON.parse(process.argv[2]), ask)))
process.exit()
