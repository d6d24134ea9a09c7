// Plays the views that are packed into this file.

const TRAIL = 30; // seconds
const slider = byId("time");

async function unzipped(base64) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let index = 0; index < text.length; index++) bytes[index] = text.charCodeAt(index);
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

let lines;
try {
  lines = (await unzipped(byId("data").textContent)).split("\n");
} catch (error) {
  setState("This file is damaged, or this browser is older than 2023", "bad");
  throw error;
}
const layout = JSON.parse(lines[0]), views = lines.slice(1).map((line) => unpacked(JSON.parse(line)));
let playing = null; // while it plays: the recording's time less the browser's

function show() {
  const index = slider.valueAsNumber, view = views[index];
  let first = index;
  while (first > 0 && Math.abs(view.time - views[first - 1].time) <= TRAIL) first--;
  const recent = views.slice(first, index + 1);
  const trails = view.robots.map(({ name }, number) => [name, recent.map((each) => each.robots[number].position)]);
  plan.show(view, new Map(trails), new Map(layout.truth.map(([name, points]) => [name, points.slice(first, index + 1)])));
  panel.show(view);
  slider.ariaValueText = byId("clock").textContent = `${(view.time - views[0].time).toFixed(1)} s`;
  const [summary, tone] = panel.summary();
  setState(`Recording: ${summary}`, tone);
}

function setPlaying(on) {
  const idle = playing === null;
  playing = on ? views[slider.valueAsNumber].time - performance.now() / 1000 : null;
  byId("play").textContent = on ? "Pause" : "Play";
  if (on && idle) requestAnimationFrame(play);
}

function play() {
  if (playing === null) return;
  let index = slider.valueAsNumber;
  while (index < views.length - 1 && views[index + 1].time <= playing + performance.now() / 1000) index++;
  if (index !== slider.valueAsNumber) {
    slider.value = index;
    show();
  }
  if (index === views.length - 1) setPlaying(false);
  else requestAnimationFrame(play);
}

// Marks under the slider where to look.
function drawTroubles() {
  const canvas = Object.assign(byId("troubles"), { width: Math.min(views.length, 300) }), pen = canvas.getContext("2d");
  const marks = { doubt: (view) => view.robots.some((robot) => robot.status !== "ok"), bad: (view) => view.faults.length };
  for (const [tone, applies] of Object.entries(marks)) {
    pen.fillStyle = getComputedStyle(canvas).getPropertyValue(`--${tone}`);
    views.forEach((view, index) => applies(view) && pen.fillRect(Math.floor(index * canvas.width / views.length), 0, 1, 1));
  }
}

slider.max = views.length - 1;
slider.oninput = () => {
  setPlaying(playing !== null);
  show();
};
byId("play").onclick = () => {
  if (slider.valueAsNumber === views.length - 1) slider.value = 0;
  setPlaying(playing === null);
};
byId("player").hidden = false;
byId("truth-key").hidden = !layout.truth.length;
plan.setLayout(layout);
panel.setLayout(layout);
views.forEach((view) => plan.include(view));
drawTroubles();
show();
