export type Analysing = object;
