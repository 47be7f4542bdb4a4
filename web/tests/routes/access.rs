//! Tokens, sessions and prefixes.

use actix_web::cookie::{Cookie, SameSite};
use qaat_web::Token;
use serde_json::json;

use crate::client::{Client, READ_TOKEN, TOKEN, anonymous, on_network, request, with_token};

#[test]
fn every_documented_route_checks_the_token_and_its_role() {
    on_network(async |_, client| {
        let document = client.send(anonymous("GET /openapi.json")).await.expect(200);
        let mut open = Vec::new();
        for (path, methods) in document["paths"].as_object().unwrap() {
            for method in methods.as_object().unwrap().keys() {
                let line = format!("{} {}", method.to_uppercase(), path.replace("{id}", "0"));
                // A body that would be refused for its size, were it read.
                let stranger = client.send(anonymous(&line).set_payload(vec![0; 1 << 17])).await;
                if stranger.status == 200 {
                    open.push(path);
                    continue;
                }
                stranger.refused("401 unauthorized", "Bearer");
                assert_eq!(stranger.header("www-authenticate"), "Bearer");
                client.send(with_token(&line, &TOKEN[1..])).await.refused("401 unauthorized", "");
                if method != "get" && path != "/v1/session" {
                    let watcher = client.send(with_token(&line, READ_TOKEN)).await;
                    watcher.refused("403 forbidden", "read-only");
                }
            }
        }
        assert_eq!(open, ["/healthz", "/readyz"]);
        for line in ["GET /v1/nothing", "PUT /v1/balance"] {
            let request = anonymous(line).insert_header(("Qaat-Network", "00"));
            client.send(request).await.refused("401 unauthorized", "");
        }

        let network = client.get("/v1/status").await["network_id"].as_str().unwrap().to_owned();
        let read = with_token("GET /v1/balance", READ_TOKEN);
        client.send(read.insert_header(("Qaat-Network", network))).await.expect(200);

        let api = client.api.with_read_token(Token::new(TOKEN).unwrap());
        let one_token = Client { api, prefix: "" };
        assert_eq!(one_token.get("/v1/session").await, json!({"access": "read"}));
    });
}

async fn sign_in(client: &Client, token: &str) -> (Cookie<'static>, String) {
    let request =
        with_token("POST /v1/session", token).insert_header(("X-Forwarded-Proto", "https"));
    let answer = client.send(request).await;
    let guard = answer.expect(200)["guard"].as_str().unwrap().to_owned();
    (answer.header("set-cookie").parse().unwrap(), guard)
}

#[test]
fn a_session_needs_both_halves_and_serves_one_node() {
    on_network(async |network, client| {
        let (cookie, guard) = sign_in(&client, TOKEN).await;
        assert_eq!(cookie.same_site(), Some(SameSite::Strict));
        assert_eq!([cookie.http_only(), cookie.secure()], [Some(true); 2]);
        let guarded = |line| anonymous(line).insert_header(("Qaat-Session", guard.clone()));
        let signed_in = |line| guarded(line).cookie(cookie.clone());
        let sweep = "POST /v1/sweep";
        client.send(signed_in(sweep)).await.expect(202);

        for half in [guarded(sweep), anonymous(sweep).cookie(cookie.clone())] {
            client.send(half).await.refused("401 unauthorized", "");
        }
        for site in ["cross-site", "same-site"] {
            let foreign = signed_in(sweep).insert_header(("Sec-Fetch-Site", site));
            client.send(foreign).await.refused("403 forbidden", "dashboard");
        }
        client.send(signed_in("POST /v1/session")).await.refused("401 unauthorized", "Bearer");

        let neighbour = Client::of(network, 1);
        let (other_cookie, other_guard) = sign_in(&neighbour, READ_TOKEN).await;
        assert_ne!(other_cookie.name(), cookie.name());
        let renamed = Cookie::new(other_cookie.name(), cookie.value());
        neighbour.send(guarded(sweep).cookie(renamed)).await.refused("401 unauthorized", "");
        let watcher = anonymous(sweep).insert_header(("Qaat-Session", other_guard));
        neighbour.send(watcher.cookie(other_cookie)).await.refused("403 forbidden", "read-only");

        let signed_out = client.send(signed_in("DELETE /v1/session")).await;
        assert!(signed_out.header("set-cookie").contains("Max-Age=0"));
    });
}

#[test]
fn everything_works_under_a_prefix() {
    on_network(async |_, mut client| {
        for prefix in ["/my/pay", "/my/pay/"] {
            client.prefix = prefix;
            assert_eq!(client.get("/my/pay/v1/balance").await["balance"], "1000");
            assert_eq!(client.get("/my/pay/openapi.json").await["servers"][0]["url"], "/my/pay");
            assert_eq!(client.send(request("GET /v1/balance")).await.status, 404);
            client.send(anonymous("GET /my/pay/v1/x")).await.refused("401 unauthorized", "");
            assert_eq!(client.send(anonymous("GET /my/pay")).await.header("location"), "./pay/");

            let page = client.send(anonymous("GET /my/pay/")).await;
            assert!(page.header("content-security-policy").starts_with("default-src 'none'"));
            assert!(page.text.contains(r#"src="dashboard/main.js""#));
        }
        for file in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/dashboard")).unwrap() {
            let name = file.unwrap().file_name().into_string().unwrap();
            let answer = client.send(anonymous(&format!("GET /my/pay/dashboard/{name}"))).await;
            assert_eq!(answer.status == 200, !name.ends_with(".html"), "{name}");
        }
    });
}
