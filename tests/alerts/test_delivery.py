"""Dead mailboxes, outages, services' limits and the heartbeat, against servers on loopback."""

import email
import logging
import socket
import socketserver
import threading
from collections import defaultdict
from datetime import UTC, date, datetime
from types import SimpleNamespace

import apprise
import pytest
from apprise.plugins.pushover import NotifyPushover
from hypothesis import given
from hypothesis import strategies as st

from flows.run_result import run_directly
from schemas.errors import SettingsError
from schemas.settings import load_station
from tests.alerts.webhook import FRESH, SECRET, files_with_the_secret, write_bad_log, write_day
from tests.stations import edit_settings
from tiltcore.alerts import send_failure, send_new_alerts
from tiltcore.alerts.delivery import Message, fit_to_service
from tiltcore.status import status_of


@pytest.fixture(scope="module", autouse=True)
def _only_loopback():
    """Some URLs below name real services. They are redirected or never sent, and this makes sure of it."""
    look_up = socket.getaddrinfo

    def look_up_loopback(host, *arguments, **options):
        assert host == "127.0.0.1"
        return look_up(host, *arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(socket, "getaddrinfo", look_up_loopback)
        patch.setenv("no_proxy", "*")
        yield


class MailHandler(socketserver.StreamRequestHandler):
    """Just enough SMTP. Mailboxes in `server.dead` are refused, and the others keep each mail's subject."""

    def handle(self):
        self.wfile.write(b"220 ready\r\n")
        recipients = []
        for line in self.rfile:
            verb, answer = line[:4].upper(), b"250 ok"
            if verb == b"MAIL":
                recipients = []
            elif verb == b"RCPT":
                mailbox = line.decode().partition("<")[2].partition("@")[0]
                if mailbox in self.server.dead:
                    answer = b"550 no such user"
                else:
                    recipients.append(mailbox)
            elif verb == b"DATA":
                self.wfile.write(b"354 go on\r\n")
                mail = email.message_from_bytes(b"".join(iter(self.rfile.readline, b".\r\n")))
                subject = str(email.header.make_header(email.header.decode_header(mail["Subject"])))
                for mailbox in recipients:
                    self.server.mail[mailbox].append(subject)
            self.wfile.write(b"221 bye\r\n" if verb == b"QUIT" else answer + b"\r\n")


@pytest.fixture
def smtp():
    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), MailHandler) as server:
        server.mail, server.dead = defaultdict(list), {"gone"}
        server.url = f"mailto://127.0.0.1:{server.server_address[1]}?from=roof@example.org"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        yield server
        server.shutdown()


def with_url(folder, url):
    edit_settings(folder, "urls = []", f'urls = ["{url}"]')
    return load_station(folder)


@pytest.mark.parametrize(
    "recipients", ["to=ann@example.org,gone@example.org", "to=ann@example.org&cc=gone@example.org"]
)
def test_a_dead_mailbox_does_not_make_the_others_get_a_mail_again(unalerted, smtp, recipients):
    station = with_url(unalerted, f"{smtp.url}&{recipients}")
    warnings = [send_new_alerts(station) for _ in range(6)]
    assert smtp.mail == {"ann": ["Test roof: advice"]}
    assert [len(one) for one in warnings] == [1, 1, 1, 0, 0, 0]
    [problem] = status_of(unalerted, datetime.now(UTC)).failed_alerts
    assert "only some of the recipients of alert URL 1" in problem

    write_bad_log(unalerted)
    run_directly(unalerted, FRESH)
    for _ in range(5):
        send_failure(unalerted, "ingest", "The disk is full.")
    assert smtp.mail["ann"][1:] == ["Test roof: 1 held file", "Test roof: ingest failed"]

    edit_settings(unalerted, "gone@", "bob@")
    run_directly(unalerted, FRESH)
    assert status_of(unalerted, datetime.now(UTC)).failed_alerts == []


def test_mailboxes_that_come_back_get_the_mail_once(unalerted, smtp):
    station = with_url(unalerted, f"{smtp.url}&to=ann@example.org,bob@example.org&bcc=cy@example.org")
    for smtp.dead in [{"ann", "bob", "cy"}] * 5 + [{"bob"}, set(), set()]:
        send_new_alerts(station)
    assert smtp.mail == {name: ["Test roof: advice"] for name in ("ann", "bob", "cy")}


def test_a_long_outage_is_tried_less_often_and_loses_nothing(unalerted, hook, monkeypatch):
    station, clock, tries = with_url(unalerted, hook.url), SimpleNamespace(minute=0), []
    monkeypatch.setattr(
        "tiltcore.alerts.delivery.time", SimpleNamespace(time=lambda: 1e9 + 60 * clock.minute)
    )
    hook.status, hook.on_request = 503, lambda: tries.append(clock.minute)
    for clock.minute in range(0, 300, 5):
        assert "could not be delivered" in send_new_alerts(station)[0]
    assert tries == [0, 5, 10, 15, 25, 40, 60, 90, 135, 195, 255]
    hook.status = 200
    for clock.minute in range(300, 330, 5):
        send_new_alerts(station)
    assert [alert["title"] for alert in hook.take()] == ["Test roof: advice"]
    assert status_of(unalerted, datetime.now(UTC)).failed_alerts == []


def test_a_long_message_is_fitted_to_pushover_most_urgent_first(unalerted, hook, monkeypatch):
    monkeypatch.setattr(NotifyPushover, "notify_url", hook.web_url)
    url = f"pover://{'u' * 30}@{'a' * 30}"
    assert apprise.Apprise.instantiate(url).notify_url.startswith("http://127.0.0.1:")
    hook.max_length = 1024
    with_url(unalerted, url)
    for day in range(8, 26, 2):
        write_day(unalerted, day)
    for number in range(8):
        write_bad_log(unalerted, f"bad{number}.csv")
    run_directly(unalerted, date(2024, 4, 10))
    [alert] = hook.take()
    assert alert["title"].startswith("Test roof: stale data, ")
    assert alert["message"].startswith("stale: No reading of ")
    assert 'Move "rack"' in alert["message"]
    assert alert["message"].endswith("more: see the station's report.")
    write_bad_log(unalerted, "later.csv")
    run_directly(unalerted, date(2024, 4, 10))
    assert [alert["title"] for alert in hook.take()] == ["Test roof: 1 held file"]


SENTENCES = st.lists(st.text("Aa 天<_&", min_size=1, max_size=150).map("A{}.".format), min_size=1, max_size=4)


@pytest.mark.parametrize(
    "url",
    [
        f"twilio://AC{'a' * 32}:{'b' * 32}@15550100000/15550100001",  # 160 characters, with the title
        "rocket://user:pass@127.0.0.1/#ops",  # 1,000 of Markdown, with the title
        f"tgram://123456789:{'a' * 35}/1",  # 4,096 of HTML, with the title
        f"pover://{'u' * 30}@{'a' * 30}",
    ],
    ids=lambda url: url.partition(":")[0],
)
@given(st.text("A 天<", min_size=1, max_size=400), st.lists(SENTENCES.map(" ".join), min_size=1, max_size=20))
def test_what_a_service_is_given_keeps_to_its_limits(url, title, paragraphs):
    """Apprise prepares the text as ever, but `send` is replaced, so nothing leaves this process."""
    service, sent = apprise.Apprise.instantiate(url), []
    service._timed_send = service.send = lambda **message: sent.append(message) or True
    title, body = fit_to_service(Message(title, paragraphs), service)
    assert apprise.Apprise(service).notify(body, title, body_format="text")
    [message] = sent
    assert len(message["body"]) <= service.body_maxlen
    assert len(message["title"]) <= service.title_maxlen
    assert body.startswith(paragraphs[0][:2].strip())


def test_the_heartbeat_follows_each_good_pass_and_stays_secret(unalerted, hook, monkeypatch, caplog):
    monkeypatch.setenv("PING", hook.web_url)
    edit_settings(unalerted, "[alerts]", '[alerts]\nheartbeat_url = "${PING}"')
    with caplog.at_level(logging.DEBUG):
        run_directly(unalerted, FRESH)
        write_bad_log(unalerted)
        run_directly(unalerted, FRESH)
        assert hook.take() == [f"/{SECRET}"] * 2
        hook.status = 404
        assert run_directly(unalerted, FRESH).messages[-1].endswith("answered with status 404.")
        hook.status = 200
        (unalerted / "tiltcore.duckdb").write_bytes(b"junk" * 4000)
        assert run_directly(unalerted, FRESH).error
    assert hook.take() == []
    assert SECRET not in caplog.text
    assert files_with_the_secret(unalerted) == []


@pytest.mark.parametrize(
    ("url", "warning"),
    [("${NOT_SET}", "NOT_SET is not set"), (f"http://127.0.0.1:port/{SECRET}", "not be reached")],
)
def test_a_heartbeat_that_fails_is_only_a_warning(unalerted, url, warning):
    edit_settings(unalerted, "[alerts]", f'[alerts]\nheartbeat_url = "{url}"')
    result = run_directly(unalerted, FRESH)
    assert result.exit_status == 0
    assert warning in result.messages[-1]
    assert SECRET not in repr(result)


@pytest.mark.parametrize(
    "line",
    [f'heartbeat_url = "{SECRET}"', f'heartbeat_url = ["https://{SECRET}"]', f'heartbeat = "{SECRET}"'],
)
def test_a_wrong_heartbeat_is_refused_without_showing_it(unalerted, line):
    edit_settings(unalerted, "[alerts]", f"[alerts]\n{line}")
    with pytest.raises(SettingsError, match="heartbeat_url") as refusal:
        load_station(unalerted)
    assert SECRET not in str(refusal.value)
