"""Fetches finished tasks' replies without blocking the caller."""

import asyncio
import concurrent.futures
from typing import Any

Fetch = concurrent.futures.Future[dict[Any, Any]]
"""A key's reply, or None if it is lost. A key that is left out should be asked for again."""


class Fetcher:
    """Asks the scheduler directly, which Dask does not document, or else through Client.gather.

    Client.gather comes second because it keeps asking for a result that no worker hands over.
    """

    def __init__(self, client: Any) -> None:
        self._client, self._is_direct = client, True

    def start(self, futures: list[Any]) -> Fetch:
        return asyncio.run_coroutine_threadsafe(self._get(futures), self._client.loop.asyncio_loop)

    async def _get(self, futures: list[Any]) -> dict[Any, Any]:
        by_key = {future.key: future for future in futures}
        try:
            if self._is_direct:
                try:
                    return await self._directly(list(by_key))
                except OSError:
                    raise
                except Exception:
                    self._is_direct = False
            # Shielded, since the client's other fetches would be cancelled with this one.
            replies = self._client.gather(by_key, errors="skip", asynchronous=True)
            return dict(await asyncio.shield(replies))
        except Exception:
            return dict.fromkeys(by_key)

    async def _directly(self, keys: list[Any]) -> dict[Any, Any]:
        answer = await self._client.scheduler.gather(keys=keys)
        replies = dict.fromkeys(answer.get("keys", ())) | answer.get("data", {})
        is_whole = all(each is None or len(each) == 3 for each in replies.values())
        if not is_whole or replies.keys().isdisjoint(keys):
            raise ValueError("the answer has a form that is not known")
        return dict(replies)
