"""The program that runs on a host, as root: `python3 on_host.zip`, beside `request.json`.

It is copied there alone, so it imports only the standard library. Its answer is one line of JSON.
"""
