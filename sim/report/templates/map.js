for (const map of document.querySelectorAll(".map")) {
  const { steps, marks, scales, blank } = JSON.parse(map.querySelector("script").textContent);
  const shapes = [...map.querySelectorAll("svg line, svg circle")];
  const slider = map.querySelector("input");
  const readout = map.querySelector(".readout");
  let pointed = null;
  const figure = (value, digits) =>
    value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits });

  function draw() {
    const step = slider.valueAsNumber;
    map.querySelector("output").textContent = steps[step];
    marks.forEach(([name, kind, values, flows], index) => {
      const { low, high, colours, decimals, unit } = scales[kind];
      const value = values[step];
      const share = Math.min(Math.max((value - low) / (high - low), 0), 1);
      const shade = colours[Math.floor(share * (colours.length - 1) + 1e-4)];
      let text = value === null ? "no value" : `${figure(value, decimals)} ${unit}`;
      if (flows) {
        const loading = value === null ? "" : `, ${text}`;
        text = flows[step] === null ? "out" : `${figure(flows[step], 2)} MW${loading}`;
      }
      shapes[index].setAttribute(flows ? "stroke" : "fill", value === null ? blank : shade);
      shapes[index].firstElementChild.textContent = `${name}: ${text}`;
    });
    if (pointed) readout.textContent = pointed.textContent;
  }

  for (const shape of shapes) {
    shape.addEventListener("pointerenter", () => {
      pointed = shape;
      readout.textContent = shape.textContent;
    });
  }
  slider.addEventListener("input", draw);
  slider.hidden = steps.length < 2;
  readout.hidden = false;
  draw();
}
