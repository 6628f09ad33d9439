// The collections and endpoints that tests/dialects/payload works on.
import { BlocksFeature, lexicalEditor } from '@payloadcms/richtext-lexical'
import { array, checkbox, group, json, number, rel, text } from './fields.mjs'

const employees = {
  slug: 'employees',
  fields: [rel('user', 'users'), text('name'), text('title'), text('department'), text('phone'), number('salary')],
}

const customers = { slug: 'customers', auth: true, fields: [text('name'), text('creditNote')] }

const tickets = {
  slug: 'tickets',
  versions: true,
  fields: [
    rel('customer', 'customers'),
    rel('assignee', 'users'),
    text('title'),
    text('description'),
    text('resolution'),
    text('priority', { defaultValue: 'normal' }),
  ],
}

const pages = {
  slug: 'pages',
  fields: [
    rel('tenant', 'tenants'),
    text('title'),
    text('slug', { unique: true }),
    array('sections', [text('heading'), text('content'), checkbox('isPublic')]),
    {
      name: 'body',
      type: 'richText',
      editor: lexicalEditor({
        features: ({ defaultFeatures }) => [
          ...defaultFeatures,
          BlocksFeature({ blocks: [{ slug: 'mention', fields: [text('text'), rel('user', 'users')] }] }),
        ],
      }),
    },
    group('hero', [text('headline'), text('privateNote'), rel('post', 'posts')], { localized: true }),
    array('faq', [text('question'), text('privateNote')], { localized: true }),
    array('steps', [text('label'), text('privateNote', { localized: true })]),
    rel('featured', 'posts', { localized: true }),
    rel('reviewer', 'users'),
    rel('country', 'countries'),
    json('extra'),
    {
      name: 'cards', // The same paths are plain data in one block and relations in the other.
      type: 'blocks',
      blocks: [
        { slug: 'guest', fields: [array('people', [text('name')]), group('person', [text('name')])] },
        { slug: 'staff', fields: [rel('people', 'users', { hasMany: true }), rel('person', 'users')] },
      ],
    },
  ],
}

const teams = { slug: 'teams', fields: [text('name'), rel('members', 'users', { hasMany: true })] }

const projects = { slug: 'projects', fields: [text('name'), rel('team', 'teams'), number('budget')] }

const navigation = {
  slug: 'navigation',
  fields: [rel('tenant', 'tenants'), array('items', [text('label'), text('url')])],
}

const countries = { slug: 'countries', fields: [text('name'), rel('editor', 'users')] }

const inquiries = { slug: 'inquiries', fields: [text('email'), text('message'), checkbox('handled')] }

const vouchers = { slug: 'vouchers', fields: [text('id'), text('name')] }

export const collections = [employees, customers, tickets, pages, teams, projects, navigation, countries, inquiries, vouchers]

export const health = { path: '/health', method: 'get', handler: () => Response.json({ ok: true }) }

export const approve = {
  path: '/:id/approve',
  method: 'post',
  handler: async ({ payload, routeParams }) => {
    const data = { status: 'published' }
    return Response.json(await payload.update({ collection: 'posts', id: routeParams.id, data }))
  },
}
