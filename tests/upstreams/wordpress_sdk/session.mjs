// An editor's session with @wordpress/api-fetch, as the block editor sets it up. Prints what it saw as JSON.
// Usage: node session.mjs ROOT_URL COOKIE NONCE_URL
import apiFetch from '@wordpress/api-fetch'

const [root, cookie, nonceEndpoint] = process.argv.slice(2)

// What a browser would bring: its cookies, and a window.
const plainFetch = globalThis.fetch
globalThis.fetch = (url, options = {}) => plainFetch(url, { ...options, headers: { ...options.headers, cookie } })
globalThis.window = globalThis

apiFetch.use(apiFetch.createRootURLMiddleware(root))
apiFetch.nonceMiddleware = apiFetch.createNonceMiddleware('0123456789') // Stale, so the first call renews it.
apiFetch.nonceEndpoint = nonceEndpoint
apiFetch.use(apiFetch.nonceMiddleware)
apiFetch.use(apiFetch.mediaUploadMiddleware)

const codeOf = (call) => call.then(() => 'ok', (error) => error.code)
const seen = {}

seen.me = (await apiFetch({ path: '/wp/v2/users/me' })).id
seen.all = (await apiFetch({ path: '/wp/v2/posts?per_page=-1&_fields=id' })).length
seen.total = (await apiFetch({ path: '/wp/v2/posts', parse: false })).headers.get('X-WP-Total')
seen.meta = Object.keys((await apiFetch({ path: '/wp/v2/posts/101?context=edit' })).meta)
seen.foreign = await codeOf(apiFetch({ path: '/wp/v2/posts/102' }))

const made = await apiFetch({ path: '/wp/v2/posts', method: 'POST', data: { title: 'New' } })
const path = `/wp/v2/posts/${made.id}`
seen.department = made.department
seen.title = (await apiFetch({ path, method: 'PUT', data: { title: 'Newer' } })).title.raw
seen.moved = await codeOf(apiFetch({ path, method: 'PATCH', data: { department: [3] } }))
seen.deleted = (await apiFetch({ path: `${path}?force=true`, method: 'DELETE' })).deleted

const body = new FormData()
body.append('file', new Blob(['text']), 'plan.txt')
seen.upload = (await apiFetch({ path: '/wp/v2/media', method: 'POST', body })).department

const requests = [{ method: 'PUT', path: '/wp/v2/posts/103', body: { title: 'Batched' } }]
const data = { validation: 'require-all-validate', requests }
seen.batch = (await apiFetch({ path: '/batch/v1', method: 'POST', data })).responses[0].body.title.raw

console.log(JSON.stringify(seen))
