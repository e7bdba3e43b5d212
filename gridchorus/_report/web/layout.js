// Places buses on a grid of cells, the way feeders are drawn: the longest path along the top row,
// folded where it is too long, and each branch on a row below.

/** A Map from bus to {column, row}. */
function placeBuses(buses, lines, columns) {
  const neighbours = new Map(buses.map((bus) => [bus, []]));
  for (const { ends: [a, b] } of lines) {
    neighbours.get(a).push(b);
    neighbours.get(b).push(a);
  }
  const places = new Map(), taken = new Set();
  let bottom = -1;

  /** A spanning tree, depth first so that a ring becomes one path: each bus's children, deepest first. */
  function grow(bus, seen) {
    seen.add(bus);
    const children = [];
    for (const next of neighbours.get(bus)) if (!seen.has(next)) children.push(grow(next, seen));
    children.sort((a, b) => b.depth - a.depth);
    return { bus, children, depth: 1 + (children[0]?.depth ?? 0) };
  }

  function trunk(tree) {
    const path = [];
    for (let node = tree; node; node = node.children[0]) path.push(node);
    return path;
  }

  function cellsFor(count, column, row, step) {
    return Array.from({ length: count }, () => {
      const cell = { column, row };
      if (column + step < 0 || column + step >= columns) [row, step] = [row + 1, -step];
      else column += step;
      return cell;
    });
  }

  function lay(tree, column, row, step) {
    const path = trunk(tree), id = (cell) => `${cell.column},${cell.row}`;
    let cells;
    do cells = cellsFor(path.length, column, row++, step);
    while (cells.some((cell) => taken.has(id(cell))));
    path.forEach((node, n) => {
      places.set(node.bus, cells[n]);
      taken.add(id(cells[n]));
      bottom = Math.max(bottom, cells[n].row);
    });
    // From the far end, so that a branch passes under those laid before it.
    for (const node of path.reverse()) {
      const from = places.get(node.bus), way = from.column + 1 < columns ? 1 : -1;
      for (const child of node.children.slice(1)) lay(child, from.column + way, from.row + 1, way);
    }
  }

  for (const bus of buses) {
    if (places.has(bus)) continue;
    const first = grow(bus, new Set()), other = grow(trunk(first).at(-1).bus, new Set());
    lay(other.depth > first.depth ? other : first, 0, bottom + 1, 1);
  }
  return places;
}
