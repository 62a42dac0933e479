// One contract's day: the interval and daily range as bands, and the trades on top.

import { count, minute, second, svg } from "./dom.js";

const MARGIN = { top: 12, right: 14, bottom: 26, left: 62 };
const MINUTE_MS = 60_000;
const TIME_STEPS_MS = [1, 2, 5, 10, 15, 30, 60, 120, 180, 360].map((n) => n * MINUTE_MS);

export function drawChart(chart, nowMs, width, height) {
  const steps = chart.steps.map(([time, interval, range]) => ({ time, interval, range }));
  const marks = chart.marks.map(([time, price, quantity, status, ref, interval, codes]) => (
    { time, price, quantity, status, ref, interval, codes }
  ));
  const x = scale(timeSpan(steps, marks, chart.open_ms, nowMs), MARGIN.left, width - MARGIN.right);
  const y = scale(priceSpan(steps, marks), height - MARGIN.bottom, MARGIN.top);
  const rejectedLast = marks.toSorted((a, b) => a.status.localeCompare(b.status));
  return svg(
    "svg",
    { width, height, role: "img", "aria-label": `Interval and trades of ${chart.contract}` },
    ...priceAxis(x, y),
    ...timeAxis(x, y),
    ...band(steps, "interval", x, y),
    ...band(steps, "range", x, y),
    ...marks.filter((mark) => differs(mark, steps)).map((mark) => drawJudged(mark, x, y)),
    ...rejectedLast.map((mark) => drawMark(mark, x, y)),
  );
}

// What lies outside the span is drawn on its edge.
function scale([low, high], from, to) {
  const clamp = (value) => Math.min(Math.max(value, low), high);
  const at = (value) => +(from + ((clamp(value) - low) / (high - low)) * (to - from)).toFixed(1);
  return Object.assign(at, { low, high, from, to });
}

function timeSpan(steps, marks, openMs, nowMs) {
  const times = marks.map((mark) => mark.time);
  const end = Math.max(nowMs, ...times);
  // The hours before the open would be a flat line.
  const firstStep = steps.length ? Math.max(steps[0].time, openMs < end ? openMs : 0) : end;
  return [Math.min(firstStep, ...times, end - 5 * MINUTE_MS), end];
}

// A wild price must not flatten the chart, so rejected trades widen it by at most half each way.
function priceSpan(steps, marks) {
  const prices = (some) => some.map((mark) => Number(mark.price));
  const sound = [
    ...steps.flatMap((step) => [...(step.interval ?? []), ...(step.range ?? [])].map(Number)),
    ...marks.flatMap((mark) => mark.interval ?? []).map(Number),
    ...prices(marks.filter((mark) => mark.status === "accepted")),
  ];
  let [low, high] = extent(sound.length ? sound : prices(marks));
  const reach = (high - low) / 2;
  const near = prices(marks).filter((price) => price >= low - reach && price <= high + reach);
  [low, high] = extent([low, high, ...near]);
  const padding = (high - low) * 0.08 || Math.abs(high) * 0.01 || 1;
  return [low - padding, high + padding];
}

const extent = (values) => [Math.min(...values), Math.max(...values)];

function ticks({ low, high }, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, n) => (first + n) * step);
}

function priceAxis(x, y) {
  const rough = (y.high - y.low) / 9;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((n) => n * power).find((each) => each >= rough);
  const decimals = Math.max(0, -Math.floor(Math.log10(step)));
  return ticks(y, step).flatMap((price) => [
    svg("line", { class: "grid", x1: x.from, x2: x.to, y1: y(price), y2: y(price) }),
    svg("text", { x: x.from - 8, y: y(price) + 4, "text-anchor": "end" }, price.toFixed(decimals)),
  ]);
}

function timeAxis(x, y) {
  const rough = ((x.high - x.low) * 70) / (x.to - x.from);
  const step = TIME_STEPS_MS.find((each) => each >= rough) ?? rough;
  return ticks(x, step).map((time) => (
    svg("text", { x: x(time), y: y.from + 19, "text-anchor": "middle" }, minute(time))
  ));
}

// One shape for each stretch of time in which the band exists.
function band(steps, kind, x, y) {
  const stretches = [[]];
  steps.forEach((step, index) => {
    const until = steps[index + 1]?.time ?? x.high;
    if (!step[kind]) stretches.push([]);
    else if (until > x.low) stretches.at(-1).push([x(step.time), x(until), step[kind].map(y)]);
  });
  return stretches.filter((stretch) => stretch.length).flatMap((stretch) => {
    const edge = (end) => stretch.flatMap(([x1, x2, ys]) => [[x1, ys[end]], [x2, ys[end]]]);
    return [
      svg("polygon", { class: kind, points: [...edge(0), ...edge(1).reverse()].join(" ") }),
      ...[0, 1].map((end) => svg("polyline", { class: kind, points: edge(end).join(" ") })),
    ];
  });
}

// The band is sampled, so it can miss the interval that a trade was judged against.
function differs(mark, steps) {
  const shown = steps.findLast((step) => step.time <= mark.time)?.interval;
  return mark.interval && String(mark.interval) !== String(shown);
}

function drawJudged(mark, x, y) {
  const [low, high] = mark.interval.map(y);
  return svg("rect", { class: "interval", x: x(mark.time) - 4, y: high, width: 8, height: low - high });
}

function drawMark(mark, x, y) {
  const lines = [
    `${second(mark.time)} ${mark.status}: ${count(mark.quantity)} at ${mark.price}`,
    mark.ref,
    mark.interval && `interval ${mark.interval.join(" to ")}`,
    ...mark.codes,
  ];
  const title = svg("title", {}, lines.filter(Boolean).join("\n"));
  const [cx, cy, price] = [x(mark.time), y(mark.price), Number(mark.price)];
  if (mark.status === "accepted") return svg("circle", { class: "accepted", cx, cy, r: 3.5 }, title);
  let shape = "m-4-4l8 8m0-8l-8 8";
  if (price > y.high) shape = "m-5 4l5-7l5 7";
  if (price < y.low) shape = "m-5-4l5 7l5-7";
  return svg("path", { class: "rejected", d: `M${cx} ${cy}${shape}` }, title);
}
