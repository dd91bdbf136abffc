# The page's phrases. A study replaces any of them under `texts`. What is in braces is filled in.
needs_javascript: This page needs JavaScript to record sound.
not_a_diagnosis: This is research. It tells you nothing about your health. If you feel unwell, ask a doctor.
step: Step {number} of {count}
waiting: Waiting for the server.
back: Back
next: Next
to_review: Back to the summary
to_start: Back to the start
seconds: '{seconds} s'

# Consent
consent_title: Before you start
agree: I have read this, and I agree to take part.
tick_to_agree: To take part, tick the box to say that you agree.
returning: Been here before? Enter your code. Otherwise leave this empty.
code_accepted: Your code was accepted. Welcome back.
kept_on_device: Until you send them, your answers and recordings are kept in this tab, so that a reload loses nothing.
  They are removed if you close it, start again, or leave it for an hour.
cleared: What had been entered here was removed, since the page was closed, copied or left for an hour.
start: Start
start_again: Erase this and start again
really_start_again: Erase the answers and recordings that have not been sent?
needs_https: You cannot record at this address. Browsers give the microphone only to addresses that begin with https://,
  and to localhost. Ask the researchers for the study's https:// address.
old_browser: This browser cannot record sound. Open the page in a recent Chrome, Edge, Firefox or Safari.

# Questions
questions_title: About you
optional: '{question} (optional)'
tick_all: Tick all that apply.
clear_answer: Clear this answer
please_answer: Please answer this question.
give_a_number: Please give a number, in digits, with no mark between the thousands.
only_a_number: Please give only the number, in digits, with no unit.
which_number: That could mean two numbers. Which is it?
number_too_low: Please give a number of {min} or more.
number_too_high: Please give a number of {max} or less.
text_too_long: That has {count} characters. Please shorten it to {max}.
location_question: Where are you?
location_choice: Add my location, rounded to about 100 km
location_waiting: Waiting for your location. If your browser asks, allow it.
location_found: 'This will be sent: latitude {latitude}, longitude {longitude}.'
location_failed: The browser did not give your location. You can go on without it.

# Recording
advice: Find a quiet place, away from other people, and hold the microphone about 20 cm from your mouth. The recording
  must last {min} to {max} seconds.
level: Level
your_recording: Your recording
record: Record
record_again: Record again
stop: Stop
microphone_waiting: Waiting for the microphone. If your browser asks, allow it.
recording: Recording. Press Stop when you have finished.
recorded: Recorded. You can listen to it, record it again, or go on.
at_time_limit: It stopped at the time limit.
record_first: Please record this sound first.
earlier_kept: Your earlier recording is kept.
broken_off: A recording was broken off, and is not kept. Please record it again.
cut_off: The microphone stopped working during that recording, as it does in a phone call. Please record it again.
too_short: That was too short. The recording must last at least {min} s.
too_long: That was too long. The recording may last at most {max} s.
silent: That was silent. Check that the microphone is not muted, and move closer to it.
clipped: That was too loud, so the sound is clipped. Move further from the microphone.
no_cough: No cough was heard in this recording. Please record it again, or go on to send it as it is.
microphone_denied: The browser was not allowed to use the microphone. Allow it in this site's settings, which are
  usually next to the address, and try again.
microphone_missing: No microphone was found. Connect one, and try again.
microphone_busy: The microphone could not be opened. Close other programs that use it, and try again.
microphone_failed: Recording could not start ({detail}). Please try again.

# Sending
review_title: Ready to send
stored_on_sending: The researchers get your answers and recordings only when you send them.
your_answers: Your answers
not_answered: Not answered
change: Change
send: Send
sending: Sending. Please keep this page open.
still_here: Your answers and recordings are still here.
may_have_arrived: 'No reply came, so it may have arrived, or the server could not be reached. Check your connection
  and send again: that gives you your code, and nothing is stored twice.'
code_if_arrived: 'If your answers did arrive, this is your code. Write it down now:'
had_not_arrived: It had not arrived, so nothing is stored, and the code that was shown is of no use. You get your code
  when you send.
cannot_change: Nothing can be changed until the server has said whether it arrived.
unreachable: The server could not be reached. Check your connection, and try again.
study_changed: The study has been changed since this page was opened. Please read it again. What was reworded is
  asked again.
use_a_new_code: Empty the code's field to take part with a new code.

# The code
done_title: Thank you
stored: 'Your answers and recordings have been stored. This is your code:'
keep_the_code: Write it down, and keep it private. With it you can take part again as the same person, or delete
  all that you gave. Nobody can look it up for you.
code_cleared: The code was taken off the screen, since the page was closed, copied or left for an hour. What was sent
  has not been deleted.
code_lapses: It leaves this screen after an hour, or when you close the page.
copy: Copy the code
copied: The code is copied. Paste it where you will find it again.
cannot_copy: It could not be copied. Please write it down.
save: Save as a file
code_kept: I have kept my code.
tick_code_kept: First tick the box to say that you have kept your code. It cannot be shown again.
earlier_try_stored: It had arrived after all, so it can no longer be changed or erased here. To remove it, delete it
  with this code. You can then take part again.

# Deleting
go_delete: Delete what I gave earlier
delete_title: Delete what you gave
delete_explained: This deletes every answer and recording that is stored under your code. It cannot be undone. It
  does not reach copies or results that the researchers have already made.
your_code: Your code
delete_all: Delete everything
may_be_deleted: No reply came, so it may have been deleted, or the server could not be reached. Check your connection,
  and try again to be sure.
nothing_left: Nothing is stored under that code now. If it is typed correctly, your earlier try deleted it.
deleted_title: Deleted
deleted: Your answers and recordings have been deleted, and your code no longer works.

# The server's refusals. A {detail} is in English
not_a_code: That is not a whole code. A code has 20 letters and digits, in groups of 4.
unknown_code: Nothing is stored under that code. It may be mistyped, or its data may have been deleted.
was_deleted: This had been sent and was then deleted, so it is not stored again. You may start again.
unfit_answer: The answer to "{question}" {detail}.
unfit_recording: The {sound} recording {detail}.
malformed: '{detail}'
too_large: The server does not take an upload this large. Please tell the researchers.
too_slow: The upload took too long. Please try again.
busy: 'The server is busy: it takes at most {detail}. Please wait a minute and try again.'
cannot_store: The server's {detail}. Please try again later, and tell the researchers.
