# Spanish. Translated from en.yaml by a language model, and not checked by a speaker.
needs_javascript: Esta página necesita JavaScript para grabar sonido.
not_a_diagnosis: Esto es una investigación. No le dice nada sobre su salud. Si se siente mal, consulte a un médico.
step: Paso {number} de {count}
waiting: Esperando al servidor.
back: Atrás
next: Siguiente
to_review: Volver al resumen
to_start: Volver al inicio
seconds: '{seconds} s'

# Consent
consent_title: Antes de empezar
agree: He leído este texto y acepto participar.
tick_to_agree: Para participar, marque la casilla para indicar que acepta.
returning: ¿Ya ha participado? Escriba su código. Si no, deje esto vacío.
code_accepted: Su código ha sido aceptado. Gracias por volver.
kept_on_device: Hasta que las envíe, sus respuestas y grabaciones se guardan en esta pestaña, para que no se pierdan
  al recargar. Se borran si la cierra, empieza de nuevo o la deja una hora sin usar.
cleared: Lo que se había escrito aquí se borró, porque la página se cerró, se duplicó o se dejó durante una hora.
start: Empezar
start_again: Borrar esto y empezar de nuevo
really_start_again: ¿Borrar las respuestas y grabaciones que no se han enviado?
needs_https: No se puede grabar en esta dirección. Los navegadores solo dan acceso al micrófono en direcciones que
  empiezan por https://. Pida esa dirección a los investigadores.
old_browser: Este navegador no puede grabar sonido. Abra la página en un navegador reciente.

# Questions
questions_title: Sobre usted
optional: '{question} (opcional)'
tick_all: Marque todas las que correspondan.
clear_answer: Borrar esta respuesta
please_answer: Responda a esta pregunta, por favor.
give_a_number: Escriba un número en cifras, sin separar los miles.
only_a_number: Escriba solo el número, en cifras y sin unidad.
which_number: Eso puede significar dos números. ¿Cuál es?
number_too_low: Escriba un número igual o mayor que {min}.
number_too_high: Escriba un número igual o menor que {max}.
text_too_long: Tiene {count} caracteres. Acórtelo a {max}, por favor.
location_question: ¿Dónde está?
location_choice: Añadir mi ubicación, redondeada a unos 100 km
location_waiting: Esperando su ubicación. Si el navegador lo pide, permítalo.
location_found: 'Se enviará esto: latitud {latitude}, longitud {longitude}.'
location_failed: El navegador no dio su ubicación. Puede seguir sin ella.

# Recording
advice: Busque un lugar tranquilo, lejos de otras personas, y sostenga el micrófono a unos 20 cm de la boca. La
  grabación debe durar de {min} a {max} segundos.
level: Nivel
your_recording: Su grabación
record: Grabar
record_again: Grabar de nuevo
stop: Parar
microphone_waiting: Esperando el micrófono. Si el navegador lo pide, permítalo.
recording: Grabando. Pulse Parar cuando termine.
recorded: Grabado. Puede escucharlo, grabarlo de nuevo o seguir.
at_time_limit: Se detuvo al llegar al límite de tiempo.
record_first: Primero grabe este sonido, por favor.
earlier_kept: Se conserva su grabación anterior.
broken_off: Una grabación se interrumpió y no se ha guardado. Grábela de nuevo, por favor.
cut_off: El micrófono dejó de funcionar durante la grabación, como ocurre en una llamada. Grabe de nuevo, por favor.
too_short: Fue demasiado corta. La grabación debe durar al menos {min} s.
too_long: Fue demasiado larga. La grabación puede durar como máximo {max} s.
silent: No se oyó nada. Compruebe que el micrófono no está silenciado y acérquese.
clipped: Fue demasiado fuerte y el sonido está saturado. Aléjese del micrófono.
no_cough: No se oyó tos en esta grabación. Grábela de nuevo, o siga para enviarla tal como está.
microphone_denied: El navegador no tiene permiso para usar el micrófono. Permítalo en los ajustes de este sitio,
  que suelen estar junto a la dirección, e inténtelo de nuevo.
microphone_missing: No se encontró ningún micrófono. Conecte uno e inténtelo de nuevo.
microphone_busy: No se pudo abrir el micrófono. Cierre otros programas que lo usen e inténtelo de nuevo.
microphone_failed: No se pudo empezar a grabar. Inténtelo de nuevo.

# Sending
review_title: Listo para enviar
stored_on_sending: Los investigadores solo reciben sus respuestas y grabaciones cuando usted las envía.
your_answers: Sus respuestas
not_answered: Sin respuesta
change: Cambiar
send: Enviar
sending: Enviando. No cierre esta página.
still_here: Sus respuestas y grabaciones siguen aquí.
may_have_arrived: 'No hubo respuesta: puede que haya llegado, o que no se haya podido contactar con el servidor.
  Revise su conexión y envíe de nuevo: así recibirá su código, y nada se guarda dos veces.'
code_if_arrived: 'Si sus respuestas llegaron, este es su código. Anótelo ahora:'
had_not_arrived: No había llegado, así que no se ha guardado nada y el código mostrado no sirve. Recibirá su código al
  enviar.
cannot_change: No se puede cambiar nada hasta que el servidor diga si llegó.
unreachable: No se pudo contactar con el servidor. Revise su conexión e inténtelo de nuevo.
study_changed: El estudio ha cambiado desde que abrió esta página. Léalo de nuevo, por favor. Lo que se haya reformulado
  se vuelve a preguntar.
use_a_new_code: Vacíe el campo del código para participar con un código nuevo.

# The code
done_title: Gracias
stored: 'Sus respuestas y grabaciones se han guardado. Este es su código:'
keep_the_code: Anótelo y no lo comparta. Con él puede volver a participar como la misma persona, o borrar todo lo
  que dio. Nadie puede recuperarlo por usted.
code_cleared: El código se quitó de la pantalla porque la página se cerró, se copió o se dejó durante una hora. Lo
  enviado no se ha borrado.
code_lapses: Desaparece de esta pantalla al cabo de una hora, o al cerrar la página.
copy: Copiar el código
copied: Código copiado. Péguelo donde pueda volver a encontrarlo.
cannot_copy: No se pudo copiar. Anótelo, por favor.
save: Guardar como archivo
code_kept: He guardado mi código.
tick_code_kept: Primero marque la casilla para indicar que ha guardado su código. No se podrá mostrar de nuevo.
earlier_try_stored: Sí había llegado, así que ya no se puede cambiar ni borrar aquí. Para quitarlo, bórrelo con este
  código. Después puede participar de nuevo.

# Deleting
go_delete: Borrar lo que di antes
delete_title: Borrar lo que dio
delete_explained: Esto borra todas las respuestas y grabaciones guardadas con su código. No se puede deshacer. No
  afecta a las copias ni a los resultados que los investigadores ya hayan hecho.
your_code: Su código
delete_all: Borrar todo
may_be_deleted: 'No hubo respuesta: puede que se haya borrado, o que no se haya podido contactar con el servidor.
  Revise su conexión e inténtelo de nuevo para asegurarse.'
nothing_left: Ahora no hay nada guardado con ese código. Si está bien escrito, su intento anterior lo borró.
deleted_title: Borrado
deleted: Sus respuestas y grabaciones se han borrado, y su código ya no funciona.

# The server's refusals. A {detail} is in English
not_a_code: Ese código no está completo. Un código tiene 20 letras y cifras, en grupos de 4.
unknown_code: No hay nada guardado con ese código. Puede estar mal escrito, o sus datos pueden haberse borrado.
was_deleted: Esto ya se envió y luego se borró, así que no se guarda otra vez. Puede empezar de nuevo.
unfit_answer: La respuesta a «{question}» no es válida.
unfit_recording: No se puede usar la grabación «{sound}». Grábela de nuevo, por favor.
malformed: El servidor no pudo aceptar el envío. Avise a los investigadores, por favor.
too_large: El servidor no acepta un envío tan grande. Avise a los investigadores, por favor.
too_slow: El envío tardó demasiado. Inténtelo de nuevo.
busy: El servidor está ocupado. Espere un minuto e inténtelo de nuevo.
cannot_store: El servidor no puede guardar nada ahora. Inténtelo más tarde y avise a los investigadores.
