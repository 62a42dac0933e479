// The day's course of a firm's margin and loss, against its limits.

import { html, useLayoutEffect, useRef, useState } from "./preact.js";
import { local } from "./time.js";
import { grouped } from "./ui.js";

const [HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [140, 44, 20, 8, 20];
const MINUTE = 60_000;
const short = new Intl.NumberFormat("en-GB", { notation: "compact", maximumSignificantDigits: 3 }).format;

function useWidth() {
  const [node, [width, setWidth]] = [useRef(), useState(0)];
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([entry]) => setWidth(Math.floor(entry.contentRect.width)));
    observer.observe(node.current);
    return () => observer.disconnect();
  }, []);
  return [node, width];
}

function amountTicks(highest) {
  const unit = 10 ** Math.floor(Math.log10(highest / 4));
  const step = [1, 2, 5, 10].map((each) => each * unit).find((each) => highest / each <= 4);
  return Array.from({ length: Math.floor(highest / step) + 1 }, (_, n) => n * step);
}

function timeTicks(start, end, most) {
  const step = [10, 30, 60, 120, 240, 480].map((each) => each * MINUTE).find((each) => (end - start) / each <= most);
  const ticks = [];
  for (let time = Math.ceil(start / step) * step; time <= end; time += step) ticks.push(time);
  return ticks;
}

export function Course({ found: { course, lines, margin, result, time_ms, currency } }) {
  const [node, width] = useWidth();
  const points = [...course, [Math.max(time_ms, course.at(-1)?.[0] ?? 0), margin, Math.max(-result, 0)]];
  const end = points.at(-1)[0];
  const start = Math.min(points[0][0], end - 30 * MINUTE);
  const series = [
    { name: "Margin plus loss", kind: "used", limit: lines.max_margin, of: ([, m, loss]) => m + loss },
    { name: "Loss", kind: "loss", limit: lines.max_loss, of: ([, , loss]) => loss },
  ].filter((each) => each.kind === "loss" || each.limit !== undefined);
  const highest = 1.08 * Math.max(10, ...series.flatMap((each) => [each.limit ?? 0, ...points.map(each.of)]));
  const x = (time) => LEFT + ((width - LEFT - RIGHT) * (time - start)) / (end - start);
  const y = (amount) => HEIGHT - BOTTOM - ((HEIGHT - TOP - BOTTOM) * amount) / highest;
  const across = (kind, amount) =>
    html`<line class=${kind} x1=${LEFT} x2=${width - RIGHT} y1=${y(amount)} y2=${y(amount)} />`;
  const draw = (each) => html`
    <g class=${each.kind}>
      ${each.limit !== undefined && across("limit", each.limit)}
      <polyline points=${points.map((point) => `${x(point[0])},${y(each.of(point))}`).join(" ")} />
      ${points.map((point, n) => html`
        <circle cx=${x(point[0])} cy=${y(each.of(point))} r="3" class=${n === points.length - 1 && "last"}>
          <title>${local(point[0]).slice(11, 16)} ${each.name}: ${grouped(each.of(point))} ${currency}</title>
        </circle>`)}
    </g>`;
  return html`
    <figure class="course" ref=${node}>
      <svg width=${width} height=${HEIGHT} role="img" aria-label="The day's course of margin and loss">
        ${width > 0 && html`
          ${amountTicks(highest).map((amount) => html`
            ${across("grid", amount)}<text x=${LEFT - 6} y=${y(amount) + 4} text-anchor="end">${short(amount)}</text>`)}
          ${timeTicks(start, end, Math.max(width / 80, 3)).map((time) => html`
            <text x=${x(time)} y=${HEIGHT - 4} text-anchor="middle">${local(time).slice(11, 16)}</text>`)}
          ${series.map(draw)}`}
      </svg>
      <figcaption>${series.map((each) => html`
        <span class=${each.kind}>${each.name}</span>
        ${each.limit !== undefined && html`<span class="${each.kind} limit">limit ${grouped(each.limit)}</span>`}`)}
      </figcaption>
    </figure>`;
}
