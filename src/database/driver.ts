export type Serving = object;
