// The buttons that save the model and copy the images into folders.

import { element, find } from "./dom.js";
import { request } from "./server.js";

const OUTPUTS = {
  "save-model": { during: "Training on your labels and saving…", after: "Saved the model as " },
  sort: { during: "Copying the images…", after: "Copied the images, with a folder for each class, into " },
};

export function connectOutputs() {
  const message = find("#saved");
  for (const [name, { during, after }] of Object.entries(OUTPUTS)) {
    const button = find(`#${name}`);
    button.onclick = async () => {
      if (button.ariaBusy === "true") return;
      button.ariaBusy = true;
      message.replaceChildren(during);
      try {
        const { path } = await request(name, {});
        message.replaceChildren(after, element("span", { className: "path" }, path));
      } catch (refusal) {
        message.replaceChildren(element("span", { className: "refused" }, refusal.message));
      }
      button.ariaBusy = false;
      message.scrollIntoView({ block: "nearest" });
    };
  }
}
