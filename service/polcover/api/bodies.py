"""Reading a request's body."""

from flask import request

from polcover.api.settings import MEGABYTE, Settings
from polcover.errors import InputError, TooLargeError


def read_body(settings: Settings) -> bytes:
    if (request.content_length or 0) > settings.max_body_mb * MEGABYTE:
        raise TooLargeError(f"the body is over {settings.max_body_mb} MB (max-body-mb); send smaller tiles")
    if not (body := request.get_data(cache=False)):
        raise InputError("the request has no body: post the tile")
    return body
