// Sends each chosen, dropped or pasted image to the server, and shows its prediction.

const input = document.querySelector("#files");
const drop = document.querySelector("#drop");
const results = document.querySelector("#results");
const template = document.querySelector("#result");

// Below this familiarity, an image is unlike all but one in twenty of the training images.
const UNFAMILIAR = 0.05;

async function predict(file) {
  const response = await fetch(`predict?scores=${input.dataset.scores}`, { method: "POST", body: file }).catch(() => {
    throw new Error("the file could not be sent; is the server still running?");
  });
  const content = await response.json();
  if (!response.ok) throw new Error(content.message.replace("the image 'input 1'", "the image"));
  return content[0];
}

function describeAnomaly(score) {
  const shown = (Math.ceil(100 * score) / 100).toFixed(2); // rounded up, so that an anomalous image never shows 1.00
  return `Anomaly score ${shown}, ${score > 1 ? "above" : "within"} the limit of 1.`;
}

function describe({ probability, runner_up, anomaly_score, familiarity }) {
  if (anomaly_score !== undefined) return describeAnomaly(anomaly_score);
  if (probability === undefined) return "";
  const scores = `Probability ${Math.floor(100 * probability)}%. Second choice: ${runner_up}.`;
  return familiarity < UNFAMILIAR ? `${scores} It is unlike the training images, so it may be none of the classes.` : scores;
}

function newItem(file) {
  const item = template.content.firstElementChild.cloneNode(true);
  const image = item.querySelector("img");
  image.addEventListener("error", () => image.classList.add("unshown")); // browsers cannot show TIFF or HEIC
  image.src = URL.createObjectURL(file);
  item.querySelector(".name").textContent = file.name;
  return item;
}

async function fill(item, file) {
  const [label, scores] = [item.querySelector(".label"), item.querySelector(".scores")];
  try {
    const prediction = await predict(file);
    label.textContent = prediction.label;
    scores.textContent = describe(prediction);
  } catch (error) {
    item.classList.add("failed");
    label.textContent = "No prediction";
    scores.textContent = error.message;
  }
}

async function show(fileList) {
  const files = [...fileList];
  const items = files.map(newItem);
  results.prepend(...items);
  for (const [index, file] of files.entries()) await fill(items[index], file);
}

input.addEventListener("change", () => {
  show(input.files);
  input.value = ""; // so that the same file can be chosen again
});
document.addEventListener("paste", (event) => show(event.clipboardData.files));
document.addEventListener("dragover", (event) => {
  event.preventDefault();
  drop.classList.add("active");
});
document.addEventListener("dragleave", () => drop.classList.remove("active"));
document.addEventListener("drop", (event) => {
  event.preventDefault();
  drop.classList.remove("active");
  show(event.dataTransfer.files);
});

// The token is in a cookie by now, and should not stay in the address bar.
history.replaceState(null, "", location.pathname);
