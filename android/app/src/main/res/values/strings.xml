<?xml version="1.0" encoding="utf-8"?>
<resources>
  <string name="app_name">nfcsec Badge</string>

  <string name="badges">Badges</string>
  <string name="empty_title">No badge yet</string>
  <string name="empty">Once you have one, hold your phone to a door’s reader. You need not open this app.</string>
  <string name="valid_until">Valid until %s</string>
  <string name="expired_on">Expired on %s</string>
  <string name="expires_soon">Your badge for %1$s runs out on %2$s. Ask for a new one.</string>
  <string name="has_expired">Your badge for %1$s ran out on %2$s. Ask for a new one.</string>
  <string name="unreadable">A badge on this phone cannot be read. Update the app, or ask for a new badge.</string>
  <string name="only_unlocked">Only when unlocked</string>
  <string name="only_unlocked_why">Keeps anyone from using it through your pocket.</string>
  <string name="remove">Remove</string>
  <string name="remove_label">Remove the badge %1$s for %2$s</string>
  <string name="remove_warning">Its key is erased for good. To get in again, you will need a new badge.</string>
  <string name="no_emulation">This phone cannot act as a card, so it cannot open doors.</string>
  <string name="nfc_off">NFC is off, so doors cannot see this phone.</string>
  <string name="turn_on">Turn on NFC</string>
  <string name="self_test">Test this phone</string>
  <string name="self_test_passed">The Keystore signed correctly. The first signature took %1$d ms, and the middle one of five took %2$d ms. A tap needs one.</string>
  <string name="failed">The phone’s Keystore or storage failed: %s. Restart the phone, and try again.</string>

  <string name="recent_taps">Recent taps</string>
  <string name="expiry_channel">Badges that run out</string>
  <string name="taps_channel">Answers from doors</string>
  <string name="granted">Access granted</string>
  <string name="denied">Access denied</string>
  <string name="message">Message from the door</string>
  <string name="silent">No answer</string>
  <string name="silent_why">The door read your badge, but said nothing.</string>
  <string name="locked">Unlock your phone</string>
  <string name="locked_why">This badge works only while the phone is unlocked.</string>
  <string name="refused">The tap failed</string>
  <string name="refused_by_door">The door did not accept your badge. It may have been revoked, or have run out.</string>
  <string name="refused_foreign">You have no badge for this door’s site.</string>
  <string name="refused_door">Your phone did not trust this door: %s.</string>
  <string name="refused_key">The badge’s key did not work. If that happens again, ask for a new badge.</string>
  <string name="refused_other">Try again. The cause: %s.</string>
  <string name="enrolled">Badge added</string>
  <string name="not_enrolled">Badge not added</string>
  <string name="badge_for">%1$s for %2$s</string>

  <string name="add">Add a badge</string>
  <string name="by_code">At the desk</string>
  <string name="by_code_how">Scan the desk’s QR code with your camera, or type the code here.</string>
  <string name="code">Code</string>
  <string name="code_hint">XXXXX-XXXXX-XXXXX-XXXXX</string>
  <string name="code_malformed">A code has 20 letters and digits, in four groups.</string>
  <string name="code_slip">There is a slip in this code. Compare it with the desk’s.</string>
  <string name="code_replaces">If you have a badge from the same site, the new one replaces it.</string>
  <string name="use_code">Use this code</string>
  <string name="awaiting_desk">Hold your phone to the reader at the desk until it vibrates. The code works for ten minutes.</string>
  <string name="by_file">From elsewhere</string>
  <string name="by_file_how">Send a request to whoever gives out the badges. Then open the file that they send back.</string>
  <string name="share_request">Share a request</string>
  <string name="open_answer">Open the answer</string>
  <string name="no_app">This phone has no app for that.</string>
  <string name="key_fingerprint">Fingerprint of the key</string>
  <string name="ca_fingerprint">Fingerprint of the CA</string>
  <string name="doors">Doors</string>

  <string name="opening">Opening…</string>
  <string name="link_title">Add a badge?</string>
  <string name="link">Go on only if you have just scanned this code at the desk that gives out your badges.</string>
  <string name="file_title">Add this badge?</string>
  <string name="file">Ask whoever made this file to read you both fingerprints. Go on only if they are the same.</string>
  <string name="file_replaces">It replaces your badge %s.</string>
  <string name="add_badge">Add the badge</string>
  <string name="replace_badge">Replace the badge</string>
  <string name="bad_title">Nothing was added</string>
  <string name="bad_link">This link is damaged. Scan the code again, or type it in the app.</string>
  <string name="bad_file">This file cannot be used: %s. Ask for it again.</string>
  <string name="file_unreadable">The file could not be read. Save it on the phone, and choose “Open the answer” in the app.</string>
  <string name="file_not_ours">This file does not answer this phone’s request. Share a new request, and open the answer to that.</string>
  <string name="close">Close</string>
</resources>
