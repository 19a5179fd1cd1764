# One site with its broker, database and dashboard. docs/deploy.md says how to make secrets/ and .env.
name: downramp

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local

services:
  downramp:
    <<: *service
    image: downramp:0.1.0
    build:
      context: ..
      dockerfile: deploy/Dockerfile
      args:
        EXTRAS: ${EXTRAS:-}
    init: true
    read_only: true
    cap_drop: [ALL]
    tmpfs: [/tmp]
    stop_grace_period: 30s
    depends_on: [mosquitto, influxdb]
    environment:
      INFLUXDB_PASSWORD: ${INFLUXDB_WRITE_PASSWORD:?set it in .env}
    ports: ["127.0.0.1:8080:8080"]
    volumes:
      - state:/var/lib/downramp
      - ./site:/etc/downramp/site:ro
      - ./secrets/ca.pem:/etc/downramp/secrets/ca.pem:ro
      - ./secrets/my-site.password:/etc/downramp/secrets/my-site.password:ro
      - ./secrets/users.json:/etc/downramp/secrets/users.json:ro
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - from urllib.request import urlopen; urlopen("http://127.0.0.1:8080/healthz")
      start_period: 3m

  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0
    ports: ["8883:8883"]  # the daemons' port stays inside
    volumes:
      - mosquitto:/mosquitto/data
      - ./mosquitto/container.conf:/mosquitto/config/mosquitto.conf:ro
      - ./mosquitto/downramp.conf:/etc/mosquitto/conf.d/downramp.conf:ro
      - ./mosquitto/daemons.acl:/etc/mosquitto/downramp/daemons.acl:ro
      - ./mosquitto/field.acl:/etc/mosquitto/downramp/field.acl:ro
      - ./secrets/daemons.passwd:/etc/mosquitto/downramp/daemons.passwd:ro
      - ./secrets/field.passwd:/etc/mosquitto/downramp/field.passwd:ro
      - ./secrets/broker.pem:/etc/mosquitto/downramp/broker.pem:ro
      - ./secrets/broker.key:/etc/mosquitto/downramp/broker.key:ro

  influxdb:
    <<: *service
    image: influxdb:1.11
    environment:
      INFLUXDB_REPORTING_DISABLED: "true"
      INFLUXDB_HTTP_AUTH_ENABLED: "true"
      INFLUXDB_DB: downramp
      INFLUXDB_ADMIN_USER: admin
      INFLUXDB_ADMIN_PASSWORD: ${INFLUXDB_ADMIN_PASSWORD:?set it in .env}
      INFLUXDB_WRITE_USER: downramp
      INFLUXDB_WRITE_USER_PASSWORD: ${INFLUXDB_WRITE_PASSWORD:?set it in .env}
      INFLUXDB_READ_USER: grafana
      INFLUXDB_READ_USER_PASSWORD: ${INFLUXDB_READ_PASSWORD:?set it in .env}
    volumes:
      - influxdb:/var/lib/influxdb

  grafana:
    <<: *service
    image: grafana/grafana:11.6.0
    cap_drop: [ALL]
    depends_on: [influxdb]
    environment:
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?set it in .env}
      INFLUXDB_URL: http://influxdb:8086
      INFLUXDB_PASSWORD: ${INFLUXDB_READ_PASSWORD:?set it in .env}
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - grafana:/var/lib/grafana
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro

volumes:
  state:
  mosquitto:
  influxdb:
  grafana:
