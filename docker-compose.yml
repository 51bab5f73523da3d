x-service: &service
  command: ["cmsm", "demo"] # trains the demo model on the first start, then serves the store
  environment: &environment
    CMSM_REDIS_URL: redis://redis:6379/0
    CMSM_API_KEYS: ${CMSM_API_KEYS:-}
  volumes:
    - models:/models
  depends_on:
    - redis
  restart: unless-stopped
  stop_grace_period: 5m # the longest that a running request may take

services:
  cmsm:
    <<: *service
    build:
      context: .
      args:
        TORCH_INDEX: https://download.pytorch.org/whl/cpu
    ports:
      - 127.0.0.1:8000:8000

  cmsm-gpu: # docker compose --profile gpu up cmsm-gpu
    <<: *service
    profiles: [gpu]
    build: .
    environment:
      <<: *environment
      CMSM_DEVICE: cuda # or an old driver would mean the CPU
    ports:
      - 127.0.0.1:8001:8000
    deploy:
      resources:
        reservations:
          devices:
            - driver: nvidia
              count: 1
              capabilities: [gpu]

  redis:
    image: redis:7-alpine
    command: ["redis-server", "--save", "", "--maxmemory", "256mb", "--maxmemory-policy", "allkeys-lru"]
    restart: unless-stopped

volumes:
  models:
