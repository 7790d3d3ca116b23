# Two sensors from the rows that `repeater fill` publishes on filled/attic.
# This is a Home Assistant package. docs/stores.md says where it goes and what it can keep.
#
# These are template sensors with an MQTT trigger, so that one condition can pass over a late
# row, and so that they keep their last row through a restart.

template:
  - triggers:
      - trigger: mqtt
        topic: filled/attic
        qos: 1
    variables:
      row: "{{ trigger.payload_json }}"
    # A late row must not become the current state. If the time shown is in the future,
    # the device's clock was wrong, and any row may replace it.
    # The entity named here must be one of the sensors below.
    conditions:
      - condition: template
        value_template: >-
          {% set shown = state_attr('sensor.attic_temperature', 'unix_time') or 0 %}
          {{ row.unix_time >= shown or shown > now().timestamp() + 60 }}
    sensor:
      - name: Attic temperature
        unique_id: filled_attic_temp
        device_class: temperature
        state_class: measurement
        unit_of_measurement: °C
        state: "{{ row.get('temp') }}"
        attributes:
          unix_time: "{{ row.unix_time }}"
          sigma: "{{ row.get('temp_sigma') }}"
          filled: "{{ row.filled }}"

      - name: Attic humidity
        unique_id: filled_attic_hum
        device_class: humidity
        state_class: measurement
        unit_of_measurement: "%"
        state: "{{ row.get('hum') }}"
        attributes:
          unix_time: "{{ row.unix_time }}"
          sigma: "{{ row.get('hum_sigma') }}"
          filled: "{{ row.filled }}"
