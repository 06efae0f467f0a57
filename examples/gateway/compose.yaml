---
# Sensors publish to the broker, the app stores what they say, and the proxy serves it. docs/tutorial.md deploys it.
name: gateway

x-debian: &debian
  build: debian
  image: gateway-debian
  restart: always

services:
  broker:
    <<: *debian
    command: mosquitto -c /etc/mosquitto/mosquitto.conf
    ports: ["1883:1883"]
    volumes:
      - ./mosquitto.conf:/etc/mosquitto/mosquitto.conf:ro
    networks: [front]

  db:
    <<: *debian
    command: start-postgres
    user: postgres
    stop_signal: SIGINT
    secrets: [db_password]
    volumes:
      - db:/var/lib/postgresql
    networks: [back]
    healthcheck:
      test: pg_isready --host db

  migrate:
    <<: *debian
    command: migrate /migrations
    restart: "no"
    secrets: [db_password]
    volumes:
      - ./migrations:/migrations:ro
    networks: [back]
    depends_on:
      db: {condition: service_healthy}

  app:
    build: app
    restart: always
    environment:
      SITE: ${SITE:-gateway}
    secrets: [db_password]
    networks: [front, back]
    depends_on:
      broker: {condition: service_started}
      migrate: {condition: service_completed_successfully}
    deploy:
      resources:
        limits: {memory: 64m}
      update_config: {order: start-first}

  proxy:
    <<: *debian
    command: [nginx, -g, daemon off;]
    ports: ["${HTTP_PORT:-8080}:80"]
    volumes:
      - ./nginx.conf:/etc/nginx/nginx.conf:ro
    networks: [front]
    depends_on: [app]

networks:
  front:
  back:
    internal: true

volumes:
  db:

secrets:
  db_password:
    environment: DB_PASSWORD
