// An editor's batches with PocketBase's SDK. Prints what it saw as JSON.
// Usage: node batch.mjs URL TOKEN ID_OF_AN_OWN_DRAFT ID_OF_A_FOREIGN_POST
import PocketBase from 'pocketbase'

const [url, token, draft, foreign] = process.argv.slice(2)
const pb = new PocketBase(url)
pb.authStore.save(token)
const id = 'fromthesdk00000'
const seen = {}

let batch = pb.createBatch()
batch.collection('posts').upsert({ id, title: 'New', views: 1, contracts: [new File(['terms'], 'terms.txt')] })
batch.collection('comments').create({ post: id, text: 'First' }, { expand: 'post', fields: 'text,expand.post' })
batch.collection('posts').upsert({ id, 'views+': 2, 'contracts+': new File(['more'], 'more.txt') })
batch.collection('posts').update(id, { title: 'Newer' })
batch.collection('posts').delete(draft)
seen.results = await batch.send()

batch = pb.createBatch()
batch.collection('posts').update(id, { title: 'Never' })
batch.collection('posts').delete(foreign)
seen.error = await batch.send().catch((error) => error.response)
console.log(JSON.stringify(seen))
