# Build it in your project's folder, with the Linux binary copied there as ./squeal.
FROM debian:stable-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates && rm -rf /var/lib/apt/lists/*
COPY --chmod=755 squeal /usr/local/bin/squeal
WORKDIR /app
COPY squeal.config.json squeal.whitelist ./
# The brackets make each folder optional.
COPY scope[s] scopes/
COPY release[s] releases/
USER nobody
EXPOSE 3773
CMD ["squeal", "serve", "--host", "0.0.0.0"]
