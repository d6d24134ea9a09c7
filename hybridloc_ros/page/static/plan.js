// The site from above, on a canvas that pans and zooms.

const byId = (id) => document.getElementById(id);
const COLOURS = ["#2f6fed", "#a04fd6", "#1c9a52", "#d4579b", "#0f95b8", "#8a7a14", "#6a67e0", "#96603a"];
const colourOf = (number) => COLOURS[number % COLOURS.length];
const TONES = new Map([
  ["ok", "good"], ["silent", "faint"], ["not heard", "faint"],
  ["at fault", "bad"], ["stopped", "bad"], ["lost", "bad"], ["conflict", "bad"],
]);
const toneOf = (statusOrHealth) => TONES.get(statusOrHealth) ?? "doubt";

// The half-axes and the direction of the ellipse that holds 95% of a Gaussian.
function ellipseOf([xx, xy, yy]) {
  const mean = (xx + yy) / 2, gap = Math.hypot((xx - yy) / 2, xy);
  const [major, minor] = [mean + gap, mean - gap].map((variance) => Math.sqrt(5.991 * Math.max(variance, 0)));
  return { major, minor, angle: Math.atan2(2 * xy, xx - yy) / 2 };
}

// A beacon's angles and a marker's orientation are sources of their own, and are drawn as that beacon or marker.
const thingOf = (source) => source.replace(/^(angle|orientation) (of|from) /, "");

// Names the fields of a view, whose rows travel as lists.
function unpacked(view) {
  const tones = new Map(), rank = (tone) => ["faint", "good", "doubt", "bad"].indexOf(tone);
  for (const [name, health] of view.sources) {
    if (rank(toneOf(health)) > rank(tones.get(thingOf(name)))) tones.set(thingOf(name), toneOf(health));
  }
  return {
    time: view.time,
    tones, // the worst of each beacon, marker and sensor
    robots: view.robots.map(([name, status, position, heading, covariance, measuring], number) => ({
      name, status, position, heading, measuring: measuring?.map(thingOf) ?? [], colour: colourOf(number),
      ellipse: covariance && ellipseOf(covariance),
    })),
    sources: new Map(view.sources.map(([name, health, rate, residual, unit, offset]) => (
      [name, { name, health, rate, residual, unit, offset }]
    ))),
    faults: view.faults.map(([subject, text]) => ({ subject, text })),
  };
}

class Plan {
  followed = null; // the name of the robot that is kept in the middle
  #canvas = byId("plan");
  #pen = this.#canvas.getContext("2d");
  #centre = [0, 0];
  #scale = 50; // pixels a metre
  #fitted = true; // until the user pans or zooms
  #pointers = new Map();
  #landmarks = new Map();
  #visited = null; // the box round the robots' trusted places so far
  #requested = false;
  #layout; #floor; #carriers; #view; #trails; #truth; #palette; #width; #height; #labelled;

  constructor() {
    const canvas = this.#canvas;
    new ResizeObserver(() => this.#request()).observe(canvas);
    matchMedia("(prefers-color-scheme: dark)").onchange = () => this.#request();
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      this.#zoom(Math.exp(-event.deltaY * (event.deltaMode ? 0.05 : 0.002)), event.offsetX, event.offsetY);
    }, { passive: false });
    canvas.onpointerdown = (event) => {
      canvas.setPointerCapture(event.pointerId);
      this.#pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    };
    canvas.onpointermove = (event) => this.#drag(event);
    canvas.onpointerup = canvas.onpointercancel = (event) => this.#pointers.delete(event.pointerId);
    byId("zoom-in").onclick = () => this.#zoom(1.6, this.#width / 2, this.#height / 2);
    byId("zoom-out").onclick = () => this.#zoom(1 / 1.6, this.#width / 2, this.#height / 2);
    byId("fit").onclick = () => {
      [this.#fitted, this.followed] = [true, null];
      this.#request();
    };
  }

  setLayout(layout) {
    this.#layout = layout;
    this.#landmarks = new Map(layout.landmarks.map(([kind, id, x, y]) => [`${kind} '${id}'`, { kind, id, at: [x, y] }]));
    this.#carriers = new Map(layout.carriers);
    this.#floor = layout.floor && Object.assign(new Image(), { src: layout.floor.image, onload: () => this.#request() });
  }

  // `trails` and `truth` hold lists of points by robot. A null in a list is a gap.
  show(view, trails, truth = new Map()) {
    [this.#view, this.#trails, this.#truth] = [view, trails, truth];
    this.include(view);
    this.#request();
  }

  // Makes room for the places of a view's robots, whenever the whole site is shown.
  include(view) {
    const places = view.robots.filter((robot) => robot.position && robot.status === "ok").map((robot) => robot.position);
    if (places.length) this.#visited = boxOf([...places, ...(this.#visited ?? [])]);
  }

  follow(name) {
    [this.followed, this.#fitted, this.#scale] = [name, false, Math.max(this.#scale, this.#width / 50)];
    this.#request();
  }

  #drag(event) {
    const before = this.#pointers.get(event.pointerId), now = [event.offsetX, event.offsetY];
    if (!before) return;
    this.#pointers.set(event.pointerId, now);
    const share = 1 / (this.#pointers.size * this.#scale);
    this.#centre = [this.#centre[0] - (now[0] - before[0]) * share, this.#centre[1] + (now[1] - before[1]) * share];
    [this.#fitted, this.followed] = [false, null];
    const other = [...this.#pointers.values()].find((point) => point !== now);
    if (other) {
      const [wide, was] = [now, before].map(([x, y]) => Math.max(Math.hypot(x - other[0], y - other[1]), 1));
      this.#zoom(wide / was, (now[0] + other[0]) / 2, (now[1] + other[1]) / 2);
    }
    this.#request();
  }

  // Keeps the place under a pixel where it is.
  #zoom(factor, x, y) {
    const scale = Math.min(Math.max(this.#scale * factor, 0.02), 5000), shift = 1 / this.#scale - 1 / scale;
    this.#centre = [this.#centre[0] + (x - this.#width / 2) * shift, this.#centre[1] - (y - this.#height / 2) * shift];
    [this.#scale, this.#fitted] = [scale, false];
    this.#request();
  }

  #fit() {
    const places = [...this.#landmarks.values()].map((landmark) => landmark.at);
    const [low, high] = boxOf([...places, ...(this.#layout.bounds ?? []), ...(this.#visited ?? [])]);
    const [across, up] = [0, 1].map((axis) => Math.max(high[axis] - low[axis], 2));
    this.#centre = [0, 1].map((axis) => (low[axis] + high[axis]) / 2);
    this.#scale = Math.max(Math.min((this.#width - 110) / across, (this.#height - 70) / up), 0.02);
  }

  #pixel([x, y]) {
    return [this.#width / 2 + (x - this.#centre[0]) * this.#scale, this.#height / 2 - (y - this.#centre[1]) * this.#scale];
  }

  #request() {
    if (this.#requested || !this.#view) return;
    this.#requested = true;
    requestAnimationFrame(() => {
      this.#requested = false;
      this.#draw();
    });
  }

  #draw() {
    const canvas = this.#canvas, pen = this.#pen, style = getComputedStyle(canvas);
    this.#palette = Object.fromEntries(["ground", "ink", "faint", "rule", "doubt", "bad", "beacon", "marker"].map(
      (name) => [name, style.getPropertyValue(`--${name}`)],
    ));
    [this.#width, this.#height] = [canvas.clientWidth, canvas.clientHeight];
    [canvas.width, canvas.height] = [this.#width * devicePixelRatio, this.#height * devicePixelRatio]; // which clears it
    pen.scale(devicePixelRatio, devicePixelRatio);
    [pen.font, pen.lineJoin, this.#labelled] = ["12px system-ui, sans-serif", "round", []];
    const placed = new Map(this.#view.robots.filter((robot) => robot.position).map((robot) => [robot.name, robot]));
    if (this.#fitted) this.#fit();
    if (placed.has(this.followed)) this.#centre = placed.get(this.followed).position;

    this.#drawGrid();
    if (this.#floor?.complete) this.#drawFloor();
    for (const robot of placed.values()) this.#drawMeasurements(robot, placed);
    for (const points of this.#truth.values()) this.#stroke(points, this.#palette.ink, 1.2, 0.7, [2, 3]);
    for (const robot of placed.values()) this.#stroke(this.#trails.get(robot.name) ?? [], robot.colour, 2, 0.65);
    const labels = this.#drawLandmarks();
    for (const robot of placed.values()) this.#drawRobot(robot);
    // Where labels would overlap, the first one stays: robots in trouble come first.
    for (const robot of [...placed.values()].sort((a, b) => (a.status === "ok") - (b.status === "ok"))) {
      const fine = robot.status === "ok", colour = fine ? robot.colour : this.#palette[toneOf(robot.status)];
      this.#label(fine ? robot.name : `${robot.name}: ${robot.status}`, this.#pixel(robot.position), -15, colour);
    }
    for (const [text, at, colour] of labels) this.#label(text, at, 18, colour);
  }

  #drawFloor() {
    const pen = this.#pen, { origin, size } = this.#layout.floor;
    pen.save();
    pen.translate(...this.#pixel(origin));
    pen.rotate(-origin[2]);
    pen.imageSmoothingEnabled = size[0] * this.#scale < this.#floor.width;
    pen.drawImage(this.#floor, 0, -size[1] * this.#scale, size[0] * this.#scale, size[1] * this.#scale);
    pen.restore();
  }

  #drawGrid() {
    const pen = this.#pen, least = 70 / this.#scale, decade = 10 ** Math.floor(Math.log10(least));
    const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= least);
    [pen.fillStyle, pen.strokeStyle, pen.lineWidth] = [this.#palette.faint, this.#palette.rule, 1];
    for (const [axis, pixels] of [this.#width, this.#height].entries()) {
      const first = Math.ceil((this.#centre[axis] - pixels / 2 / this.#scale) / step);
      for (let line = 0; line <= pixels / this.#scale / step; line++) {
        const metres = (first + line) * step, at = Math.round(this.#pixel([metres, metres])[axis]) + 0.5;
        pen.strokeRect(...(axis ? [0, at, this.#width, 0] : [at, 0, 0, this.#height]));
        pen.fillText(`${+metres.toPrecision(10)} m`, ...(axis ? [4, at - 3] : [at + 3, this.#height - 4]));
      }
    }
    if (this.#layout.bounds) {
      const [[left, bottom], [right, top]] = this.#layout.bounds;
      this.#stroke([[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]], this.#palette.faint, 1, 0.6);
    }
  }

  #drawMeasurements(robot, placed) {
    for (const source of robot.measuring) {
      const end = this.#landmarks.get(source)?.at ?? placed.get(this.#carriers.get(source))?.position;
      if (!end) continue;
      const trouble = this.#palette[this.#trouble(source)], sighting = source.startsWith("marker");
      const colour = trouble ?? this.#palette[sighting ? "marker" : "beacon"];
      this.#stroke([robot.position, end], colour, trouble ? 2 : 1, trouble ? 0.9 : 0.4, sighting ? [6, 3] : []);
    }
  }

  #trouble(source) {
    const tone = this.#view.tones.get(source);
    return tone === "bad" || tone === "doubt" ? tone : null;
  }

  // Returns the labels, those of landmarks in trouble first. In a crowd only those get one.
  #drawLandmarks() {
    const pen = this.#pen, labels = [];
    const visible = [...this.#landmarks].map(([source, landmark]) => [source, landmark, this.#pixel(landmark.at)])
      .filter(([, , [x, y]]) => x > -20 && y > -20 && x < this.#width + 20 && y < this.#height + 20);
    const crowded = visible.length + 2 * this.#view.robots.length > 150, usual = visible.length > 1000 ? 2 : crowded ? 3.5 : 5;
    for (const [source, { kind, id }, [x, y]] of visible) {
      const trouble = this.#trouble(source), heard = trouble || this.#view.tones.get(source) === "good";
      const radius = trouble ? 6 : usual, colour = this.#palette[trouble ?? (heard ? kind : "faint")];
      [pen.fillStyle, pen.strokeStyle, pen.lineWidth, pen.globalAlpha] = [colour, colour, 1, heard ? 1 : 0.6];
      pen.beginPath();
      if (kind === "marker") pen.rect(x - radius, y - radius, 2 * radius, 2 * radius);
      else pen.arc(x, y, radius, 0, 2 * Math.PI);
      if (heard) pen.fill();
      pen.stroke();
      const label = [id.length > 12 ? `\u2026${id.slice(-5)}` : id, [x, y], colour];
      if (trouble) labels.unshift(label);
      else if (!crowded) labels.push(label);
    }
    pen.globalAlpha = 1;
    return labels;
  }

  #drawRobot({ position, heading, ellipse, colour, status }) {
    const pen = this.#pen, [major, minor] = [ellipse.major, ellipse.minor].map((metres) => Math.min(metres * this.#scale, 1e5));
    pen.save();
    pen.translate(...this.#pixel(position));
    pen.fillStyle = pen.strokeStyle = status === "stopped" ? this.#palette.faint : colour;
    pen.lineWidth = 1;
    pen.beginPath();
    pen.ellipse(0, 0, major, minor, -ellipse.angle, 0, 2 * Math.PI);
    pen.stroke();
    pen.globalAlpha = 0.15;
    pen.fill();
    pen.beginPath();
    if (heading === null) pen.arc(0, 0, 5, 0, 2 * Math.PI);
    else {
      pen.rotate(-heading);
      for (const corner of [[11, 0], [-6, 6], [-3, 0], [-6, -6]]) pen.lineTo(...corner);
      pen.closePath();
    }
    [pen.globalAlpha, pen.strokeStyle, pen.lineWidth] = [1, this.#palette[status === "ok" ? "ground" : toneOf(status)], 3];
    pen.stroke();
    pen.fill();
    pen.restore();
  }

  #stroke(points, colour, width, opacity, dashes = []) {
    const pen = this.#pen;
    pen.save();
    [pen.strokeStyle, pen.lineWidth, pen.globalAlpha] = [colour, width, opacity];
    pen.setLineDash(dashes);
    pen.beginPath();
    points.forEach((point, index) => point && pen[points[index - 1] ? "lineTo" : "moveTo"](...this.#pixel(point)));
    pen.stroke();
    pen.restore();
  }

  #label(text, [x, y], below, colour) {
    const pen = this.#pen, width = pen.measureText(text).width, [left, base] = [x - width / 2, y + below];
    const overlaps = ([l, b, w]) => left < l + w + 3 && l < left + width + 3 && Math.abs(b - base) < 13;
    if (this.#labelled.some(overlaps)) return;
    this.#labelled.push([left, base, width]);
    [pen.fillStyle, pen.strokeStyle, pen.lineWidth] = [colour, this.#palette.ground, 3];
    pen.strokeText(text, left, base);
    pen.fillText(text, left, base);
  }
}

// The lowest and the highest corner round some points.
function boxOf(points) {
  const extreme = (pick) => [0, 1].map((axis) => points.reduce((best, point) => pick(best, point[axis]), points[0]?.[axis] ?? 0));
  return [extreme(Math.min), extreme(Math.max)];
}

const plan = new Plan();
