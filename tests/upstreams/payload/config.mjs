// A "legacy" Payload: every access rule says yes, so any restriction seen in a
// test comes from whatever sits in front of it. For loopback use only.
import path from 'node:path'
import { collections as conformance } from './conformance.mjs'
import { database } from './database.mjs'
import { approve, collections as examples, health } from './examples.mjs'
import { json, rel, text } from './fields.mjs'

const yes = () => true
const open = { create: yes, read: yes, update: yes, delete: yes, readVersions: yes, unlock: yes }

const tenants = {
  slug: 'tenants',
  fields: [text('name', { required: true }), text('slug', { unique: true }), text('billingNotes')],
}

const users = {
  slug: 'users',
  auth: { useAPIKey: true },
  fields: [
    text('name'),
    {
      name: 'roles',
      type: 'select',
      hasMany: true,
      options: ['admin', 'user', 'auditor', 'hr', 'agent'],
      saveToJWT: true,
    },
    {
      name: 'tenants',
      type: 'array',
      saveToJWT: true,
      fields: [
        rel('tenant', 'tenants', { required: true }),
        { name: 'roles', type: 'select', hasMany: true, options: ['tenant-admin', 'editor', 'viewer'] },
      ],
    },
  ],
}

const roles = {
  slug: 'roles',
  fields: [
    text('name', { required: true }),
    rel('tenant', 'tenants'),
    rel('users', 'users', { hasMany: true }),
    json('permissions'),
  ],
}

const posts = {
  slug: 'posts',
  trash: true,
  versions: { drafts: true },
  endpoints: [approve],
  fields: [
    rel('tenant', 'tenants', { index: true }),
    rel('author', 'users'),
    text('title', { required: true }),
    { name: 'status', type: 'select', options: ['draft', 'review', 'published'] },
    text('internalNotes'),
    {
      type: 'row', // Layout only: its children are top-level keys in the API.
      fields: [
        { name: 'views', type: 'number' },
        { name: 'publishedAt', type: 'date' },
        { name: 'featured', type: 'checkbox' },
      ],
    },
    { name: 'tags', type: 'select', hasMany: true, options: ['news', 'tech', 'legal'] },
    text('summary', { localized: true }),
    { name: 'meta', type: 'group', fields: [text('description'), text('privateNote')] },
    { name: 'links', type: 'array', fields: [text('label'), text('url'), text('privateNote')] },
    {
      name: 'layout',
      type: 'blocks',
      blocks: [
        { slug: 'quote', fields: [text('text'), text('privateNote')] },
        { slug: 'profile', fields: [text('text'), rel('user', 'users')] },
      ],
    },
    json('extra'),
    rel('categories', 'categories', { hasMany: true }),
    rel('related', ['posts', 'categories']),
    { name: 'cover', type: 'upload', relationTo: 'media' },
    {
      type: 'tabs', // An unnamed tab is flat in the API; a named tab nests like a group.
      tabs: [
        { label: 'Extras', fields: [text('subtitle')] },
        { name: 'seo', fields: [text('keywords'), text('canonical')] },
      ],
    },
  ],
}

const categories = {
  slug: 'categories',
  fields: [
    rel('tenant', 'tenants'),
    text('name', { required: true }),
    { name: 'posts', type: 'join', collection: 'posts', on: 'categories' },
  ],
}

const media = (dataDir) => ({
  slug: 'media',
  upload: { staticDir: path.join(dataDir, 'media'), pasteURL: false },
  fields: [rel('tenant', 'tenants'), text('alt'), { name: 'isShared', type: 'checkbox' }],
})

const settings = {
  slug: 'settings',
  versions: true,
  access: { read: yes, update: yes, readVersions: yes },
  fields: [text('siteName'), text('internalNotes'), rel('owner', 'users')],
}

/** The options for `buildConfig`, left unbuilt so that a test can adjust them. */
export function legacyConfig({ dataDir, secret }) {
  return {
    secret,
    telemetry: false,
    admin: { user: 'users', disable: true },
    typescript: { autoGenerate: false },
    logger: { options: { level: process.env.LOG_LEVEL ?? 'warn' } },
    localization: { locales: ['en', 'de'], defaultLocale: 'en' },
    db: database(dataDir),
    cors: ['https://app.example'],
    upload: { limits: { fileSize: 100 * 1024 * 1024 } },
    endpoints: [health],
    collections: [tenants, users, roles, posts, categories, media(dataDir), ...examples, ...conformance].map(
      (collection) => ({ ...collection, access: { ...open, ...collection.access } }),
    ),
    globals: [settings],
  }
}
