//! The `email` receiver against a real SMTP server, Debian's aiosmtpd.

use std::fs;

use serde_json::json;

use super::*;
use crate::support::mail::MailServer;

const PASSWORD: &str = "token = 'open sesame'";

impl MailServer {
    /// `url` has `PORT` in the place of the port.
    fn receiver(&self, url: &str, more: &str) -> String {
        format!(
            "[[alerts.receivers]]\nkind = 'email'\nurl = '{}'\nfrom = 'volmon <risk@example.invalid>'\n\
             to = ['a@example.invalid', 'Zoë <b@example.invalid>']\n{more}\n",
            url.replace("PORT", &self.port)
        )
    }

    fn test_alert(&self, url: &str, more: &str, is_trusted: bool) -> String {
        let settings = self.folder.path().join("v.toml");
        fs::write(&settings, self.receiver(url, more)).unwrap();
        let mut command = volmon();
        if is_trusted {
            self.trust(&mut command);
        }
        let output = command
            .args(["test-alert", "-c"])
            .arg(settings)
            .output()
            .unwrap();
        stdout(&output) + &crate::support::stderr(&output)
    }
}

#[test]
#[ignore = "needs python3-aiosmtpd"]
fn a_mail_arrives_by_tls_by_starttls_and_through_a_plain_relay() {
    for (mode, url, password) in [
        ("tls", "smtps://127.0.0.1:PORT", PASSWORD),
        ("starttls", "smtp://127.0.0.1:PORT", PASSWORD),
        ("plain", "smtp://127.0.0.1:PORT?tls=none", ""),
    ] {
        let mut server = MailServer::start(mode);
        assert_eq!(
            server.test_alert(url, password, true),
            "email: delivered\n",
            "{mode}"
        );
        let mail = server.next_mail();
        assert_eq!(
            mail["to"],
            json!(["a@example.invalid", "b@example.invalid"])
        );
        assert_has(mail["subject"].as_str().unwrap(), &["TestAlert firing"]);
    }
}

#[test]
#[ignore = "needs python3-aiosmtpd"]
fn a_wrong_password_an_unknown_certificate_and_a_server_without_tls_get_no_mail() {
    let url = "smtp://127.0.0.1:PORT";
    for (mode, password, is_trusted, words) in [
        ("starttls", "token = 'hush hush'", true, "535"),
        ("starttls", PASSWORD, false, "certificate"),
        ("plain", PASSWORD, true, "STARTTLS"),
    ] {
        let said = MailServer::start(mode).test_alert(url, password, is_trusted);
        assert_has(&said, &["not delivered", words]);
        assert!(!said.contains("hush") && !said.contains("sesame"), "{said}");
    }
}

#[test]
#[ignore = "needs python3-aiosmtpd"]
fn the_daemon_mails_an_alert_with_its_figures_and_the_link() {
    let (mut server, mut exchange) = (MailServer::start("starttls"), Exchange::start());
    let receiver = server.receiver("smtp://127.0.0.1:PORT", PASSWORD);
    let all = format!(
        "server.public_url = 'https://risk.example.invalid'\n{}{}{receiver}",
        settings(&exchange),
        var_rule(1.0)
    );
    let daemon = Daemon::start_with(&all, |command| server.trust(command));
    exchange.play(&daemon, 40);
    let mail = server.next_mail();
    assert_has(
        mail["subject"].as_str().unwrap(),
        &["Limit firing: desk 1h 99% VaR is"],
    );
    assert_has(
        mail["text"].as_str().unwrap(),
        &[
            "🔴",
            "above the limit of 1.000 USD",
            "https://risk.example.invalid",
        ],
    );
}
