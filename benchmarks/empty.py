"""A FastAPI route that does nothing: the floor under any request's time."""

from fastapi import FastAPI

app = FastAPI()


@app.post("/empty")
async def empty():
    return {}
