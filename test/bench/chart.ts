const COLOURS = { Squeal: "#d6336c" };
const [WIDTH, LEFT, LONGEST, BAR, GAP] = [720, 220, 420, 16, 14];

/**
 * An SVG of `[work, server, rate]` rows. Each kind of work has its own scale, since their rates
 * differ 200-fold.
 */
export function chart(rows) {
  const marks = [];
  let y = 44;
  for (const [work, bars] of Map.groupBy(rows, ([work]) => work)) {
    const fastest = Math.max(...bars.map(([, , rate]) => rate));
    marks.push(`<text x="16" y="${y + 12}" font-weight="bold">${work}</text>`);
    for (const [, server, rate] of bars) {
      const length = Math.round((LONGEST * rate) / fastest);
      marks.push(
        `<text x="${LEFT - 8}" y="${y + 12}" text-anchor="end">${server}</text>`,
        `<rect x="${LEFT}" y="${y}" width="${length}" height="${BAR - 2}" fill="${COLOURS[server] ?? "#adb5bd"}"/>`,
        `<text x="${LEFT + length + 6}" y="${y + 12}">${rate.toLocaleString("en")}</text>`,
      );
      y += BAR;
    }
    y += GAP;
  }
  return `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y}" font-family="sans-serif" font-size="12" fill="#212529">
<title>Requests a second</title>
<rect width="100%" height="100%" fill="#fff"/>
<text x="16" y="26" font-size="14">Requests a second, with each kind of work on its own scale</text>
${marks.join("\n")}
</svg>
`;
}
