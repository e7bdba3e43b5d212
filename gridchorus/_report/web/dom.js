"use strict";
// Elements are built from text nodes only, so users' text is never read as markup.

const DATA = JSON.parse(document.getElementById("data").textContent);
const byId = (id) => document.getElementById(id);

function dress(element, attributes, children) {
  for (const [key, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(key, value);
    else element.setAttribute(key, value);
  }
  element.append(...children);
  return element;
}

const el = (name, attributes = {}, ...children) => dress(document.createElement(name), attributes, children);
const svg = (name, attributes = {}, ...children) =>
  dress(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);

/** Plotly reads a subset of HTML in its labels. */
const literal = (text) =>
  text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;").replaceAll("\n", "<br>");

const short = (text, length) => (text.length > length ? text.slice(0, length - 1) + "…" : text);
const plain = (number) => String(Number(number.toPrecision(7)));

/** An entry of a legend. */
const key = (text, colour, style = "solid") =>
  el("span", { class: "key" }, el("i", { style: `border-top-style:${style};color:${colour}` }), text);
