// Types that the page's JSDoc comments use. `elements.js` writes ElementsById.

type ElementsByTag = HTMLElementTagNameMap & { svg: SVGSVGElement };

/** What a selector finds. An id that index.html lacks gives null, so any use of it is an error. */
type Selected<Selector extends string> = Selector extends keyof ElementsById
  ? ElementsById[Selector]
  : {} extends Record<Selector, true> // true if the selector is not known until it runs
    ? HTMLElement
    : Selector extends `${string} ${string}`
      ? HTMLElement
      : null;

/** The properties that an element can be made with. The browser turns numbers into text. */
type Properties<Made> = { [Key in keyof Made]?: Key extends "style" ? string : Made[Key] extends string ? string | number : Made[Key] };

/** The part of Plotly that the page calls. A script tag loads it. */
declare const Plotly: {
  react(place: Element, traces: object[], layout: object, config: object): Promise<unknown>;
  purge(place: Element): void;
  Plots: { resize(place: Element): void };
};

/** Any other attribute goes to Plotly as it is. */
type LineStyle = { name?: string; dash?: string; width?: number; [attribute: string]: unknown };
type ChartLayout = { title?: string; x?: object; y?: object; legend?: boolean; shapes?: object[]; xTitle?: string };
type Chart = ChartLayout & { traces: object[] };

/** A place on the map, in degrees and in pixels. The whole country has only a name. */
type Spot = { name: string; point?: number[]; x?: number; y?: number };

/** A row of the map's controls: a slider (`key`), a chart, a menu of places, or a note (`reach`). */
type ControlRow = Partial<Record<"key" | "label" | "short" | "unit" | "chart" | "place" | "none", string>> &
  Partial<Record<"min" | "max" | "step" | "scale", number>> & { reach?: boolean };

type Action = { day: number; school: boolean | null; vaccinate: number };

type Scenario = {
  name: string;
  country: string;
  values: Record<string, number>;
  start: number[] | null;
  everywhere: boolean;
  clinic?: number[] | null;
  schools?: boolean;
  model?: object | null;
  days?: number;
};

type Frame = {
  day: number;
  cases: number;
  total: number;
  reached: string[];
  effective_R: (number | null)[] | null;
  image: Blob | null;
  first_cases?: number;
};

type Run = {
  scenario: Scenario & { actions: Action[] };
  labels: { epidemic: string; country: string; start: string | null; clinic: string | null };
  /** The share of the people who are simulated. */
  sample: number;
  people: number;
  frames: Frame[];
  /** How many frames have been played. */
  shown: number;
  /** The request whose frames are still arriving. */
  pending?: object | null;
  style?: number;
  isIdle?: boolean;
  isOver?: boolean;
  isCutShort?: boolean;
  hasFailed?: boolean;
};
