# Build it in your project's folder, after squeal generate, with the Linux binary copied there as ./squeal.
# Scopes may import any of the project's files, such as server functions, so all go in.
# Only hidden ones, such as .env, .git and .squeal, are left behind in the first stage.
# If they import no package, list node_modules in .dockerignore.
FROM debian:stable-slim AS project
WORKDIR /project
COPY . .
RUN rm -f squeal && find . -name '.?*' -prune -not -path '*/node_modules/*' -exec rm -rf {} + && chmod -R a+rX .

FROM debian:stable-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates && rm -rf /var/lib/apt/lists/*
COPY --chmod=755 squeal /usr/local/bin/squeal
WORKDIR /app
COPY --from=project /project .
USER nobody
EXPOSE 3773
CMD ["squeal", "serve", "--host", "0.0.0.0"]
