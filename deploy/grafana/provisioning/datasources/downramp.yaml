apiVersion: 1
datasources:
  - name: downramp
    uid: downramp
    type: influxdb
    access: proxy
    url: $INFLUXDB_URL
    user: grafana
    jsonData:
      dbName: downramp
      httpMode: GET
      timeInterval: 1m
    secureJsonData:
      password: $INFLUXDB_PASSWORD
