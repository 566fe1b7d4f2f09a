import { call } from "../api.js";
import { action } from "../dom.js";

export const renameButton = (route, name, reload) => action("Rename", async () => {
  const chosen = prompt("The new name", name ?? "");
  if (chosen !== null) await call("PATCH", route, { name: chosen.trim().slice(0, 200) }).then(reload);
});
