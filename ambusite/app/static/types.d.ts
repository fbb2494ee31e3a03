// The shapes of the server's messages, for the type checker alone.

type Place = [number, number];
type Line = Place[];
type Message = Record<string, any>;

type Unit = {vehicle: number; hours: string};
type Station = {name: string; lat: number; lon: number; units: Unit[]; turnout?: number | null};
type Step = {stations: Station[]; scenario: string | null; posting: string | null};
type Kept = {id?: string | null; name: string; revision?: number; steps: Step[]; at?: number; lost?: string[]};

type Scenery = {
  bounds: Line;
  roads: {minor?: Line[]; major?: Line[]};
  borders: Line[];
  labels: {at: Place; kind: string; text: string; slope: number}[];
  hospitals?: {at: Place; name: string}[];
  credit: string;
  miles: boolean;
};

type Scene = {
  name: string;
  revision: string;
  refitted: string[];
  question: string;
  unapproved: number;
  has_log: boolean;
  today: Station[];
  vehicles: string[];
  step: Step;
  scenarios: string[];
  policies: [string | null, string][];
  why_no_posting: string | null;
  most_steps: number;
  unread: boolean;
  about: string;
  scenery: Scenery;
};

type Layer = {
  title: string;
  legend: [string, string][];
  cells?: ([string, string] | null)[];
  bands?: {rings: Line[]; colour: string}[];
};

type Key = (string | number)[];
type Edit = [Key, unknown];
type Pin = {key: Key; kind: string; name: string; mark: string; at: Place};
