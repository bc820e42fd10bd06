# Run squeal build, and copy the Linux binary to ./squeal. Then build this in the project's folder.
FROM debian:stable-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates && rm -rf /var/lib/apt/lists/*
COPY --chmod=755 squeal /usr/local/bin/squeal
COPY --chown=nobody .squeal/build /app
WORKDIR /app
USER nobody
EXPOSE 3773
CMD ["squeal", "serve", "--host", "0.0.0.0"]
