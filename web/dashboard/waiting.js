// Opens the dashboard once the newcomer has been admitted.

const PAUSE_MS = 2000;

setInterval(async () => {
  const answer = await fetch("./", { cache: "no-store" }).catch(() => null);
  if (answer?.ok) location.reload();
}, PAUSE_MS);
