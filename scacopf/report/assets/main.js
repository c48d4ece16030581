// Fills the page.

const SECTIONS = {
  day: day && daySection,
  period: day && periodSection,
  scenarios: scenarios.length > 0 && scenariosSection,
  outages: outagesSection,
  violations: violationsSection,
  redispatch: redispatchSection,
  controls: controls.length > 0 && controlsSection,
  actions: actions.length > 0 && actionsSection,
  network: networkSection,
  voltages: voltagesSection,
  convergence: convergenceSection,
  time: timeSection,
};

for (const [id, make] of Object.entries(SECTIONS)) {
  if (!make) {
    for (const part of document.querySelectorAll(`#${id}, nav [href="#${id}"]`)) part.remove();
    continue;
  }
  try {
    byId(id).append(...present([make()]));
  } catch (error) {
    console.error(error);
    byId(id).append(sentences("This section could not be drawn. The CSV files of the run hold its figures."));
  }
}
for (const part of document.querySelectorAll("nav, main")) part.hidden = false;
showOverview();
addEventListener("scroll", hideTip, { passive: true });
