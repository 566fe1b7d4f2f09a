import { post, session } from "../api.js";
import { h, heading } from "../dom.js";
import { controls, showError } from "../fields.js";

export function signInPage({ reload }) {
  const given = { key: "" };
  async function onsubmit(event) {
    event.preventDefault();
    try {
      Object.assign(session, await post("/session", {}, { Authorization: `Bearer ${encodeURIComponent(given.key.trim())}` }));
      reload();
    } catch (problem) {
      showError("sign-in-key", problem.message);
    }
  }
  return h("form.card.narrow", { onsubmit }, heading("Sign in"),
    controls("sign-in", given).text("key", "Your station's key", { type: "password", required: true, hint: "Whoever runs this service can make you one." }),
    h("button.primary", null, "Sign in"));
}
