// The router. All state lives in the service and in the address, so closing the tab loses nothing.

import { call, get, session } from "./api.js";
import { card, fill, h, heading, link, note } from "./dom.js";
import { datasetPage } from "./pages/dataset.js";
import { homePage } from "./pages/home.js";
import { individualPage } from "./pages/individual.js";
import { jobPage } from "./pages/job.js";
import { modelPage } from "./pages/model.js";
import { referencePage } from "./pages/reference.js";
import { signInPage } from "./pages/sign-in.js";
import { uploadPage } from "./pages/upload.js";

const ROUTES = [
  [/^\/?$/, homePage],
  [/^\/upload$/, uploadPage],
  [/^\/api$/, referencePage],
  [/^\/datasets\/(\w+)$/, datasetPage],
  [/^\/datasets\/(\w+)\/model$/, modelPage],
  [/^\/jobs\/(\w+)\/levels\/([^/]+)\/(.+)$/, individualPage],
  [/^\/jobs\/(\w+)(?:\/([\w-]+))?$/, jobPage],
];
const main = document.querySelector("main");
const signOut = document.getElementById("sign-out");
let visits = 0;

async function show() {
  const visit = ++visits;
  const address = location.hash.slice(1) || (location.pathname === "/docs" ? "/api" : "");
  const [pattern, page] = ROUTES.find(([candidate]) => candidate.test(address)) ?? ROUTES[0];
  const context = { reload: show, isShown: () => visit === visits };
  let content;
  try {
    if (page !== referencePage && !session.station) Object.assign(session, await get("/session"));
    content = await page(context, ...(pattern.exec(address) ?? []).slice(1).map((part) => part && decodeURIComponent(part)));
  } catch (problem) {
    content = problem.status === 401
      ? signInPage(context)
      : [heading("This page cannot be shown"), card(null, note(problem.message, "bad"), h("p", null, link("#/", "Back to your work")))];
  }
  if (!context.isShown()) return;
  signOut.hidden = !session.csrf_token;
  fill(main, content);
  if (visit > 1) main.focus({ preventScroll: true });
}

signOut.addEventListener("click", () => call("DELETE", "/session").finally(() => location.reload()));
addEventListener("hashchange", () => show().then(() => scrollTo(0, 0)));
show();
