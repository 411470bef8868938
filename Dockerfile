# Multicast DNS does not cross a bridge network, so run this with --network host.
# See docs/install.md.
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags '-s -w' -o /image/usr/bin/ ./cmd/hail ./cmd/dns-sd
RUN mkdir -p /writable/run/hail /writable/var/lib/hail

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /image/ /
COPY --from=build --chown=65532:65532 /writable/ /
USER 65532:65532
ENV PATH=/usr/bin DNSSD_UDS_PATH=/run/hail/socket
VOLUME /var/lib/hail
ENTRYPOINT ["hail"]
CMD ["daemon"]
