# From the top of the repository: docker build -f deploy/Dockerfile -t volmon .

FROM docker.io/library/rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
# Naming the target keeps the static flag away from build scripts and macros.
RUN target="$(rustc --print host-tuple)" \
    && RUSTFLAGS="-C target-feature=+crt-static" \
       cargo build --release --locked --bin volmon --target "$target" \
    && mkdir -p /out/state \
    && cp "target/$target/release/volmon" /out/volmon

# The TLS roots and the time zones are in the binary, so the image needs nothing else.
FROM scratch
COPY --from=build /out/volmon /usr/local/bin/volmon
COPY --from=build --chown=65532:65532 /out/state /var/lib/volmon
USER 65532:65532
WORKDIR /var/lib/volmon
VOLUME /var/lib/volmon
ENV PATH=/usr/local/bin VOLMON__SERVER__LISTEN=0.0.0.0:8470 \
    VOLMON_RELOAD_SOCKET=/var/lib/volmon/reload.sock
EXPOSE 8470
HEALTHCHECK --interval=15s --timeout=10s --start-period=5m CMD ["volmon", "status", "--check"]
ENTRYPOINT ["volmon"]
CMD ["run", "--config", "/etc/volmon/volmon.toml"]
