// Between the position of an input and the setting that it stands for. A slider may have
//   data-unit, data-shown    what follows its number in a setting, and in its label
//   data-zero, data-full     the word that its left or right end stands for
//   data-signed              if its range is as long below zero as above
//   data-scale, data-reach   the figure of the signal that sets its range, and how many times that

import { write } from "./dom.js";

const STEPS = 100; // of a slider whose range follows the signal
const STEADY = 2; // the factor by which the signal may change before such a range follows it

// The noise slider is an SNR, with more noise to the right: off, and then down to 0 dB.
const isSnr = (input) => input.name === "snr";

export function valuesOf(input) {
  return { [input.name]: setting(input), ...(isSnr(input) && { noise: 0 }) };
}

function setting(input) {
  if (input.type === "checkbox") return input.checked ? "on" : "off";
  if (isSnr(input)) return input.valueAsNumber ? `${input.max - input.value}dB` : "off";
  const { zero, full, unit = "" } = input.dataset;
  return (input.value === "0" && zero) || (input.value === input.max && full) || input.value + unit;
}

export function label(input, text = setting(input)) {
  if (input.type !== "range") return;
  const { unit = "", shown = unit } = input.dataset;
  const number = Number(parseFloat(text).toPrecision(3));
  if (Number.isNaN(number)) show(input, text);
  else if (isSnr(input)) show(input, `SNR ${number} dB`);
  else show(input, text.endsWith(unit) ? `${number}${shown}` : text);
}

function show(input, text) {
  write(input.nextElementSibling, text);
  input.setAttribute("aria-valuetext", text);
}

export function follow(input, settings, spread) {
  const text = settings[input.name];
  input.disabled = text === undefined; // a node of an earlier version
  if (input.disabled) return;
  if (input.type === "checkbox") input.checked = text === "on";
  else if (input.type !== "range") input.value = text;
  else if (isSnr(input)) followNoise(input, settings, spread);
  else {
    const { zero, full } = input.dataset;
    const number = parseFloat(text);
    // The one other word that a setting shows is the 0x of an attenuation without end.
    input.value = text === zero ? 0 : text === full || text === "0x" ? input.max : number;
    label(input, text);
  }
}

// A link may also have noise of a fixed level. The two add up in power.
function followNoise(input, settings, spread) {
  const level = parseFloat(settings.noise);
  const ratio = settings.snr === "off" ? Infinity : parseFloat(settings.snr);
  const snr = level && spread ? -10 * Math.log10(10 ** (-ratio / 10) + (level / spread) ** 2) : ratio;
  input.value = snr === Infinity ? 0 : Math.max(input.max - snr, 1);
  if (!level) label(input, settings.snr);
  else show(input, spread ? `SNR ≈${Math.round(snr)} dB` : `level ${level}`);
}

export function rescale(input, state) {
  const wanted = state[input.dataset.scale] * input.dataset.reach;
  if (!wanted || (input.scaled && wanted < STEADY * input.max && wanted > input.max / STEADY)) return;
  const max = Number(wanted.toPrecision(1));
  const step = Number((max / STEPS).toPrecision(1));
  const min = "signed" in input.dataset ? -max : input.dataset.full ? step : 0;
  Object.assign(input, { min, max, step, scaled: true });
}
