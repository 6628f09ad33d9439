"""Items of a PocketBase batch, and what its answer says."""

from .site import POSTS

BATCH = "/api/batch"


def records(collection):
    return f"/api/collections/{collection}/records"


def create(at=POSTS, **body):
    return {"method": "POST", "url": at, "body": body}


def upsert(key, at=POSTS, **body):
    return {"method": "PUT", "url": at, "body": {"id": key, **body}}


def update(key, at=POSTS, **body):
    return {"method": "PATCH", "url": f"{at}/{key}", "body": body}


def delete(key, at=POSTS):
    return {"method": "DELETE", "url": f"{at}/{key}"}


def allow_batches(server):
    server.call("PATCH", "settings", {"batch": {"enabled": True, "maxRequests": 50, "timeout": 30}})


async def send(client, *items):
    return await client.post(BATCH, {"requests": items})


def bodies(reply):
    return [result["body"] for result in reply.expect(200).json]


def failure(reply):
    """The failed item's position and status, and the gateway's reason."""
    assert reply.expect(400).json["message"] == "Batch transaction failed."
    ((position, failed),) = reply.json["data"]["requests"].items()
    return int(position), failed["response"]["status"], reply.reason


def why(reply):
    (failed,) = reply.json["data"]["requests"].values()
    return failed["response"]["message"]


def sent_batches(gateway):
    return [request for request in gateway.upstream_requests if request.target.startswith(BATCH)]
