import { ApiError, api, session } from "./api.js";
import { findTenant } from "./data.js";
import { rolePage } from "./pages/role.js";
import { rolesPage } from "./pages/roles.js";
import { shell } from "./pages/shell.js";
import { signIn } from "./pages/sign-in.js";
import { userPage } from "./pages/user.js";
import { usersPage } from "./pages/users.js";
import { guardLeaving, link, startRouter } from "./router.js";
import { button, h } from "./ui/dom.js";
import { empty, load, toast } from "./ui/states.js";
import { applyTheme } from "./ui/theme.js";

const app = document.getElementById("app");
let me = null;
let signingIn = null;

session.renew = () => (signingIn ??= askToSignIn().finally(() => (signingIn = null)));

/** The page stays behind the form, with its unsaved changes, for as long as the same user comes back. */
async function askToSignIn() {
  const hadSession = Boolean(session.get());
  const covered = [...document.querySelectorAll("dialog[open]")];
  session.clear();
  app.hidden = true;
  for (const dialog of covered) dialog.close();
  const user = await signIn(document.getElementById("gate"), hadSession);
  if (me && user !== me.user) {
    guardLeaving(() => false);
    location.reload();
    await new Promise(() => {}); // What the last user was about to do must not be sent.
  }
  app.hidden = false;
}

function pageFor(context, [section, ...rest]) {
  if (section === "users") return rest.length ? userPage(context, rest[0]) : usersPage(context);
  return rest.length > 1 ? rolePage(context, rest[0], rest[1]) : rolesPage(context);
}

async function render([wanted, ...rest]) {
  const listed = () => me.tenants.find((tenant) => tenant.id === wanted);
  if (me.everyTenant && wanted && !listed()) {
    const address = location.hash;
    const found = await findTenant(wanted).catch((error) => toast(error.message, "error"));
    if (location.hash !== address) return;
    if (found?.id === wanted) me.tenants.unshift(found);
  }
  const tenant = listed() ?? me.tenants[0];
  if (tenant && tenant.id !== wanted) {
    location.replace(link(tenant.id, "roles"));
    return;
  }
  const main = h("main", { tabIndex: -1 });
  app.replaceChildren(shell(me, tenant, rest[0], main), main);
  main.focus();
  scrollTo(0, 0);
  if (!tenant) {
    main.append(
      empty(
        me.problem ? "The tenants could not be loaded" : "No tenants yet",
        me.problem ?? "Create one in the CMS.",
        button("Reload", () => location.reload()),
      ),
    );
    return;
  }
  load(main, () => pageFor({ me, tenant, mayWrite: me.hasStore && !me.readOnly }, rest));
}

// What a button's work fails with, where nothing nearer has shown it.
addEventListener("unhandledrejection", (event) => {
  if (!(event.reason instanceof ApiError)) return;
  event.preventDefault();
  toast(event.reason.message, "error");
});

applyTheme();
if (!session.get()) await session.renew();
load(app, async () => {
  try {
    me = await api("GET", "editor/me");
  } catch (error) {
    if (error.status === 403) session.clear(); // No admin any more, so the next try asks who is.
    throw error;
  }
  startRouter(render);
});
