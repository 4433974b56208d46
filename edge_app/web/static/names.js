// How videos and sites are named, and found by name.

import { addressOf } from "./address.js";
import { html } from "./dom.js";

const SHORTENED = /([\w-]+)…([\w-]+)/g;
const SHORTEST_ID = 20; // characters

export const siteName = (site) => site || "Any other host";
/** As `?site=` takes it. */
export const siteKey = (site) => site || "*";

/** A video's host and path. Its site's name may end in the start of that path. */
export const nameOf = (video) => video.site.split("/")[0] + video.name;

/** Gives videos a `label`: their name, and the start of their id if another has the same name. */
export function labelled(videos) {
  const namesakes = new Map();
  for (const name of videos.map(nameOf)) namesakes.set(name, (namesakes.get(name) ?? 0) + 1);
  return videos.map((video) => ({ ...video, label: nameOf(video) + (namesakes.get(nameOf(video)) > 1 ? ` (${video.id.slice(0, 6)})` : "") }));
}

export const videoLink = (id, label) => html("a", { href: addressOf(`/videos/${id}`), "data-key": id }, label);

/** Without case or accents. */
const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase();

function unescaped(search) {
  try {
    return decodeURIComponent(search);
  } catch {
    return search; // a percent sign that starts no escape
  }
}

/** The word, with any id that the text has shortened, or the start of one, shortened likewise. */
function shortenedAsIn(text, word) {
  const shortened = [...text.matchAll(SHORTENED)];
  const fits = (id) => ([, start, end]) => id.startsWith(start) && (id.length < SHORTEST_ID || id.endsWith(end));
  return word.replace(/[\w-]+/g, (id) => shortened.find(fits(id))?.[0] ?? id);
}

/** Gives a test of whether a text has every word of a search. */
export function finder(search) {
  const words = plain(unescaped(search)).split(/\s+/);
  return (given) => {
    const text = plain(given);
    return words.every((word) => text.includes(word) || text.includes(shortenedAsIn(text, word)));
  };
}
