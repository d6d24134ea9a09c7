// Asks monitor_node for the present state, again and again. A slow page asks less often, and nothing queues up for it.

const PERIOD = 250, PATIENCE = 3000; // milliseconds
const TRAIL_POINTS = 400, TRAIL_SPACING = 0.05;
let edition = null, trails = new Map(), lastTime = null, lastNews = performance.now();

async function fetched(path, patience) {
  const stop = new AbortController(), timer = setTimeout(() => stop.abort(), patience);
  try {
    return await (await fetch(path, { signal: stop.signal })).json();
  } finally {
    clearTimeout(timer);
  }
}

function extendTrails(view) {
  for (const { name, status, position } of view.robots) {
    const trail = trails.get(name), last = trail?.at(-1);
    if (!trail || !position || !["ok", "coasting"].includes(status)) continue;
    if (!last || Math.hypot(position[0] - last[0], position[1] - last[1]) > TRAIL_SPACING) trail.push(position);
    if (trail.length > TRAIL_POINTS) trail.shift();
  }
}

async function update() {
  const present = await fetched("present", PATIENCE);
  if (present.time === lastTime) return;
  if (present.edition !== edition) {
    const layout = await fetched("layout", 5 * PATIENCE);
    plan.setLayout(layout);
    panel.setLayout(layout);
  }
  if (present.edition !== edition || performance.now() - lastNews > PATIENCE) {
    trails = new Map(await fetched("trails", 5 * PATIENCE));
  }
  [edition, lastTime, lastNews] = [present.edition, present.time, performance.now()];
  const view = unpacked(present);
  extendTrails(view);
  plan.show(view, trails);
  panel.show(view);
  const [summary, tone] = panel.summary();
  document.body.classList.remove("stale");
  if (view.robots.every((robot) => robot.status === "stopped")) setState("No data: the localizer has stopped, or has not started", "bad");
  else setState(`Live: ${summary}`, tone);
}

function checkForSilence() {
  const silence = performance.now() - lastNews;
  if (silence < PATIENCE) return;
  document.body.classList.add("stale");
  setState(`No data from monitor_node for ${Math.round(silence / 1000)} s; reconnecting`, "bad");
}

async function poll() {
  try {
    await update();
  } catch (error) {
    console.debug(error); // checkForSilence tells the user
  }
  setTimeout(poll, PERIOD);
}

setInterval(checkForSilence, 500);
poll();
