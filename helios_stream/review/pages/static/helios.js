// Comforts only: every page works without this file.
"use strict";

const latest = new Map();

// Fetch the page that a link leads to, and take one section from it.
async function swap(link) {
  const name = link.dataset.swap;
  const section = document.getElementById(name);
  latest.set(name, link);
  section.setAttribute("aria-busy", "true");
  section.querySelector("[role=alert]")?.remove();
  let fresh, problem;
  try {
    const response = await fetch(link.href);
    const page = new DOMParser().parseFromString(await response.text(), "text/html");
    fresh = page.getElementById(name);
    problem = page.querySelector("[data-problem]")?.textContent ?? "That did not work. Reload the page.";
  } catch {
    problem = "The console did not answer. Try again.";
  }
  if (latest.get(name) !== link) return;
  section.removeAttribute("aria-busy");
  if (!fresh) {
    const notice = Object.assign(document.createElement("p"), { className: "notice", textContent: problem });
    notice.setAttribute("role", "alert");
    section.append(notice);
    return;
  }
  const focused = section.contains(document.activeElement) && document.activeElement.id;
  section.replaceChildren(...fresh.childNodes);
  if (focused) document.getElementById(focused)?.focus();
  if (!("atOnce" in link.dataset)) history.replaceState(null, "", link.href);
  else if (location.hash) document.querySelector(":target")?.scrollIntoView();
}

async function copy(button) {
  const text = button.previousElementSibling;
  let isCopied = true;
  try {
    await navigator.clipboard.writeText(text.textContent);
  } catch {
    // Plain HTTP has no clipboard.
    getSelection().selectAllChildren(text);
    isCopied = document.execCommand("copy");
  }
  button.textContent = isCopied ? "Copied" : "Selected";
  setTimeout(() => (button.textContent = "Copy"), 2000);
}

// An address as bits, with its family first, or null.
function bits(address) {
  if (/^\d{1,3}(\.\d{1,3}){3}$/.test(address)) {
    return "4" + address.split(".").map((one) => (+one).toString(2).padStart(8, "0")).join("");
  }
  if (!/^[0-9a-f]*:[0-9a-f:]+$/.test(address)) return null;
  const [left, right = []] = address.split("::").map((half) => half.split(":").filter(Boolean));
  const groups = [...left, ...Array(Math.max(8 - left.length - right.length, 0)).fill("0"), ...right];
  return "6" + groups.map((one) => parseInt(one, 16).toString(2).padStart(16, "0")).join("");
}

// A test for the incidents that name an address, a network or a path. Null for any other query.
function following(query) {
  const listed = (text) => (text ?? "").toLowerCase().split(" ");
  if (/^[/*]/.test(query)) {
    const parts = query.split("*").map((part) => part.replace(/[^\w]/g, "\\$&"));
    const glob = new RegExp(`^${parts.join(".*")}$`);
    return (row) => listed(row.dataset.paths).some((path) => glob.test(path));
  }
  const [address, length] = query.split("/");
  const prefix = bits(address)?.slice(0, length ? 1 + +length : undefined);
  return prefix ? (row) => listed(row.dataset.clients).some((one) => bits(one)?.startsWith(prefix)) : null;
}

// The report has no server to search, so it hides the rows that do not match.
function filter(given) {
  const query = given.trim().toLowerCase();
  const follows = following(query);
  const words = query.split(/\s+/);
  for (const row of document.querySelectorAll("[data-search]")) {
    const text = (row.dataset.search || row.querySelector("th > *").textContent).toLowerCase();
    row.hidden = !(follows ? follows(row) : words.every((word) => text.includes(word)));
  }
  for (const fold of document.querySelectorAll("#overview .fold")) {
    fold.open = Boolean(query && fold.querySelector("[data-search]:not([hidden])"));
  }
  for (const card of document.querySelectorAll("#overview .card")) {
    card.hidden = Boolean(query) && !card.querySelector("[data-search]:not([hidden])");
  }
  const notice = document.querySelector("[data-followed]");
  if (!notice) return;
  notice.hidden = !follows;
  // Only what is safe in a shell goes into the command.
  const word = /^[\w:./*-]+$/.test(given.trim()) ? `'${given.trim()}'` : "WHAT";
  notice.lastElementChild.textContent = notice.dataset.followed.replace("--follow WHAT", `--follow ${word}`);
}

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[data-swap]");
  if (link && !(event.ctrlKey || event.metaKey || event.shiftKey)) {
    event.preventDefault();
    swap(link);
  }
  if (event.target.matches("[data-copy]")) copy(event.target);
  const find = event.target.closest("[data-find]")?.dataset.find;
  if (find) filter((document.querySelector("[data-filter]").value = find));
});

document.addEventListener("keydown", (event) => {
  const search = document.querySelector("input[type=search]");
  if (event.key === "/" && search && !event.target.matches("input, select")) {
    event.preventDefault();
    search.focus();
  }
});

for (const search of document.querySelectorAll("[data-filter]")) {
  search.parentElement.hidden = false;
  search.addEventListener("input", () => {
    filter(search.value);
    if (!document.querySelector(".view:target .entities") && location.hash) {
      location.hash = "overview";
      search.focus();
    }
  });
}

document.documentElement.classList.add("scripted");
document.querySelectorAll("[data-at-once]").forEach(swap);

for (const input of document.querySelectorAll("[data-remember]")) {
  input.value ||= localStorage.getItem(input.name) ?? "";
  input.form.addEventListener("submit", () => localStorage.setItem(input.name, input.value));
}
