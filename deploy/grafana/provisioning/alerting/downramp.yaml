# Each query gives one series for each thing it watches, and fires when its last value is above 0.
apiVersion: 1
groups:
  - name: downramp
    folder: downramp
    orgId: 1
    interval: 1m
    rules:
      # The one fault that a daemon cannot report itself. Lengthen 15 for a tick of over 10 minutes.
      - uid: downramp-silent
        title: A plant has had no recommendation for 15 minutes
        labels: {severity: critical}
        annotations:
          summary: The daemon is down, lacks the measured release, or cannot reach InfluxDB.
        condition: firing
        for: 0s
        noDataState: Alerting
        execErrState: Alerting
        data:
          - refId: query
            datasourceUid: downramp
            relativeTimeRange: {from: 86400, to: 0}
            model:
              refId: query
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT 0.01 - moving_average(count("release_m3s"), 15) FROM "recommendation"
                WHERE $timeFilter GROUP BY time(1m), "site", "plant" fill(0)
          - &last
            refId: last
            datasourceUid: __expr__
            model: {refId: last, type: reduce, reducer: last, expression: query}
          - &firing
            refId: firing
            datasourceUid: __expr__
            model: {refId: firing, type: math, expression: "$last > 0"}

      - uid: downramp-ramp
        title: A measured ramp was more than 5% over its limit in the last hour
        labels: {severity: critical}
        annotations:
          summary: Fish may be stranded. The compliance report gives the cause.
        condition: firing
        for: 0s
        noDataState: OK
        execErrState: Error
        data:
          - refId: query
            datasourceUid: downramp
            relativeTimeRange: {from: 3600, to: 0}
            model:
              refId: query
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT max("excess") FROM (
                SELECT "value" - 1.05 * "limit" - 0.000001 AS "excess" FROM "ramp_rate"
                WHERE $timeFilter GROUP BY "site", "rule", "at"
                ) GROUP BY "site", "rule", "at"
          - *last
          - *firing

      # An alert is stored only when it changes, so these two look back without a limit.
      - uid: downramp-critical
        title: A daemon has a critical alert
        labels: {severity: critical}
        annotations:
          summary: The label id names it. The dashboard and the operator's page give its message.
        condition: firing
        for: 0s
        noDataState: OK
        execErrState: Error
        data:
          - refId: query
            datasourceUid: downramp
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: query
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT count("state") FROM (
                SELECT last("state") AS "state", "severity" FROM "alert" GROUP BY "site", "id"
                ) WHERE "state" != 'cleared' AND "severity" = 'critical' GROUP BY "site", "id"
          - *last
          - *firing

      - uid: downramp-warning
        title: Nobody has acknowledged a daemon's warning for 30 minutes
        labels: {severity: warning}
        annotations:
          summary: The label id names it. The dashboard and the operator's page give its message.
        condition: firing
        for: 30m
        noDataState: OK
        execErrState: Error
        data:
          - refId: query
            datasourceUid: downramp
            relativeTimeRange: {from: 600, to: 0}
            model:
              refId: query
              rawQuery: true
              resultFormat: time_series
              query: >-
                SELECT count("state") FROM (
                SELECT last("state") AS "state", "severity" FROM "alert" GROUP BY "site", "id"
                ) WHERE "state" = 'raised' AND "severity" = 'warning' GROUP BY "site", "id"
          - *last
          - *firing
