# Put OR_PORT, PT_PORT and EMAIL in a file called .env. See docs/operator-guide.md.
services:
  bridge:
    build: .
    restart: unless-stopped
    # Open segments get 60 s to end.
    stop_grace_period: 75s
    environment:
      OR_PORT: ${OR_PORT:?name the ORPort}
      PT_PORT: ${PT_PORT:?name the port for clients}
      EMAIL: ${EMAIL:?name a contact address}
      LIMITS: ${LIMITS:-}
      METRICS_PORT: ${METRICS_PORT:-}
      TRANSPORT_OPTIONS: ${TRANSPORT_OPTIONS:-}
    ports:
      - ${OR_PORT}:${OR_PORT}
      - ${PT_PORT}:${PT_PORT}
    volumes:
      - data:/var/lib/tor
    read_only: true
    cap_drop: [ALL]
    security_opt: [no-new-privileges:true]

volumes:
  data:
