# An invented house, in the format of ESPresense's companion. Lengths are in metres.
floors:
  - id: ground
    name: Ground floor
    bounds: [[0, 0, 0], [13, 9, 2.8]]
    rooms:
      - name: Living room
        points: [[0, 0], [5.5, 0], [5.5, 9], [0, 9]]
      - name: Hall
        points: [[5.5, 0], [8, 0], [8, 4.5], [5.5, 4.5]]
      - name: Kitchen
        points: [[5.5, 4.5], [13, 4.5], [13, 9], [5.5, 9]]
      - name: Toilet
        points: [[8, 2.7], [9.8, 2.7], [9.8, 4.5], [8, 4.5]]
      - name: Study
        points: [[8, 0], [13, 0], [13, 4.5], [9.8, 4.5], [9.8, 2.7], [8, 2.7]]
  - id: upstairs
    name: Upstairs
    bounds: [[0, 0, 2.8], [13, 9, 5.3]]
    rooms:
      - name: Bedroom
        points: [[0, 0], [5.5, 0], [5.5, 5], [0, 5]]
      - name: Nursery
        points: [[0, 5], [5.5, 5], [5.5, 9], [0, 9]]
      - name: Landing
        points: [[5.5, 0], [8, 0], [8, 6], [5.5, 6]]
      - name: Bathroom
        points: [[5.5, 6], [8, 6], [8, 9], [5.5, 9]]

nodes:
  - name: Living room
    point: [0.1, 1.5, 0.3]
    floors: [ground]
  - name: Kitchen
    point: [11.5, 8.9, 1.1]
    floors: [ground]
  - name: Hall
    point: [5.6, 1, 0.3]
    floors: [ground]
  - name: Bedroom
    point: [2, 0.1, 3.1]
    floors: [upstairs]
