// SQLite, unless PAYLOAD_DATABASE holds a PostgreSQL or MongoDB URL. An install has only the adapter it needs.
import path from 'node:path'

const url = process.env.PAYLOAD_DATABASE ?? ''

async function adapter() {
  if (url.startsWith('mongodb:')) {
    const { mongooseAdapter } = await import('@payloadcms/db-mongodb')
    return () => mongooseAdapter({ url, ensureIndexes: true })
  }
  if (url.startsWith('postgresql:')) {
    const { postgresAdapter } = await import('@payloadcms/db-postgres')
    return () => postgresAdapter({ pool: { connectionString: url } })
  }
  const { sqliteAdapter } = await import('@payloadcms/db-sqlite')
  return (dataDir) => sqliteAdapter({ client: { url: `file:${path.join(dataDir, 'payload.db')}` } })
}

export const database = await adapter()
