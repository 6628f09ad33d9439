// Live updates with PocketBase's SDK, the same in Node and in a browser. Returns what was heard.
// `ask` has the test change the live post, or break the gateway's connections to PocketBase.
export async function listen({ default: PocketBase, BaseAuthStore }, { url, password, live, draft }, ask) {
  const client = () => new PocketBase(url, new BaseAuthStore())
  const until = async (isTrue) => {
    while (!isTrue()) await new Promise((resolve) => setTimeout(resolve, 10))
  }
  const [alice, vera, guest] = [client(), client(), client()]
  await alice.collection('users').authWithPassword('alice@example.com', password)
  // The provider's code is the user's name.
  const { record } = await vera.collection('users').authWithOAuth2({
    provider: 'oidc',
    urlCallback: (address) => {
      const asked = new URL(address).searchParams
      const back = `${asked.get('redirect_uri')}?state=${asked.get('state')}&code=vera`
      fetch(back, { redirect: 'manual', mode: 'cors' })
    },
  })

  const heard = { alice: [], vera: [], guest: [] }
  const note = (name) => (event) => heard[name].push([event.action, event.record])
  let connections = 0
  await vera.realtime.subscribe('PB_CONNECT', () => connections++)
  await alice.collection('posts').subscribe('*', note('alice'), { fields: 'title,notes', filter: 'views > 0' })
  await vera.collection('posts').subscribe('*', note('vera'), {
    expand: 'author',
    fields: 'title,notes,expand.author.name,expand.author.role',
  })
  await guest.collection('posts').subscribe(live, note('guest'), { fields: 'title,notes,views' })
  const refused = await client().collection('posts').subscribe('*', () => {}, { filter: 'notes != ""' }).catch((error) => error.status)

  await alice.collection('posts').update(draft, { title: 'Secret' })
  await alice.collection('posts').delete(draft)
  await ask('update')
  await until(() => heard.alice.length === 3 && heard.vera.length === 1 && heard.guest.length === 1)
  await Promise.all([alice, guest].map((each) => each.realtime.unsubscribe()))

  const before = connections
  await ask('cut')
  await until(() => connections > before)
  await ask('update')
  await until(() => heard.vera.length === 2)
  await vera.realtime.unsubscribe()
  return { signedIn: record.name, refused, heard }
}
