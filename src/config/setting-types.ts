import * as T from "@sinclair/typebox";

// Short forms for the schemas of settings.

export const section = <Properties extends T.TProperties>(
  properties: Properties,
  description: string,
) => T.Partial(T.Object(properties, { additionalProperties: false, description }));

export const oneOf = <const Name extends string>(
  names: Name[],
  description: string,
): T.TUnsafe<Name> =>
  T.Unsafe<Name>(
    T.Union(
      names.map((name) => T.Literal(name)),
      { description },
    ),
  );

export const text = (description: string): T.TString => T.String({ minLength: 1, description });

export const texts = (description: string): T.TUnion<[T.TArray<T.TString>, T.TString]> =>
  T.Union([T.Array(T.String({ minLength: 1 })), T.String({ minLength: 1 })], { description });

export const limit = (fallback: number, description: string, maximum = 2 ** 31 - 1): T.TInteger =>
  T.Integer({ minimum: 1, maximum, default: fallback, description });

export const MIB = 1024 * 1024;
