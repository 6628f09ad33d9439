// A writer's session. Usage: node session.mjs URL TOKEN
import Kitsu from "kitsu";

const [baseURL, token] = process.argv.slice(2);
const headers = { Authorization: `Bearer ${token}` };
const api = new Kitsu({ baseURL, headers, camelCaseTypes: false, resourceCase: "none", pluralize: false, axiosOptions: { proxy: false } });
// The server's types are its models' names, so writes name their type apart from their path.
const write = (method, url, body) => api.request({ method, url, type: "Article", body });
const refusal = (call) => call.catch(({ response, errors }) => [response.status, errors[0].code]);
const labels = (id) => ({ data: [{ type: "Label", id }] });

const page = await api.get("articles", {
  params: { include: "author", sort: "-title", fields: { Article: "title,author" }, page: { size: 2 } },
});
const { data: created } = await write("POST", "articles", { title: "New", secret: "mine", labels: labels("2") });
const { data: changed } = await write("PATCH", `articles/${created.id}`, { id: created.id, title: "Newer" });
await api.delete("articles", "4");

console.log(
  JSON.stringify({
    page: page.data.map((article) => [article.title, article.author.data.name]),
    count: page.meta.pagination.count,
    author: (await api.get("articles/2/author")).data.name,
    changed: changed.title,
    foreign: await refusal(write("PATCH", `articles/${created.id}`, { id: created.id, labels: labels("3") })),
    hidden: await refusal(api.get("articles/6")),
  }),
);
