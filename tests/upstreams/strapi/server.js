// Starts Strapi on PORT, with its project and its data in the working directory.
// INSTALL_DIR holds the package.json and node_modules of the release to run.
const fs = require('fs');
const { createRequire } = require('module');
const path = require('path');
const { components, contentTypes, userAttributes } = require('./content-types');

function write(file, content) {
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(file, typeof content === 'string' ? content : JSON.stringify(content));
}

for (const name of ['config', 'src']) {
  fs.cpSync(path.join(__dirname, name), name, { recursive: true });
}
fs.copyFileSync(path.join(process.env.INSTALL_DIR, 'package.json'), 'package.json');
fs.symlinkSync(path.join(process.env.INSTALL_DIR, 'node_modules'), 'node_modules');
fs.mkdirSync('public/uploads', { recursive: true });

for (const [name, attributes] of Object.entries(components)) {
  const schema = { collectionName: `components_${name}`, info: { displayName: name }, attributes };
  write(`src/components/shared/${name}.json`, schema);
}
for (const [name, schema] of Object.entries(contentTypes)) {
  write(`src/api/${name}/content-types/${name}/schema.json`, {
    kind: 'collectionType',
    collectionName: `${name}s`,
    info: { singularName: name, pluralName: `${name}s`, displayName: name },
    options: { draftAndPublish: false },
    ...schema,
  });
  for (const [folder, factory] of [['routes', 'Router'], ['controllers', 'Controller'], ['services', 'Service']]) {
    const code = `module.exports = require('@strapi/strapi').factories.createCore${factory}('api::${name}.${name}');`;
    write(`src/api/${name}/${folder}/${name}.js`, code);
  }
}
write(
  'src/extensions/users-permissions/strapi-server.js',
  `module.exports = (plugin) => {
    Object.assign(plugin.contentTypes.user.schema.attributes, ${JSON.stringify(userAttributes)});
    return plugin;
  };`,
);

createRequire(path.resolve('package.json'))('@strapi/strapi').createStrapi().start();
