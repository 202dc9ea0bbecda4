# Four jobs that each look up a table at random. Alone, a job keeps its table in the CPU's caches.
name: cache
x-job: &job
  command:
    - awk
    - 'BEGIN { for (i = 0; i < 1500000; i++) table[int(rand() * 30000)]++ }'
jobs:
  - {name: table 1, <<: *job}
  - {name: table 2, <<: *job}
  - {name: table 3, <<: *job}
  - {name: table 4, <<: *job}
